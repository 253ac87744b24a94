# Sourced by the other scripts: `use_environment EXTRAS [GROUP...]` puts on the PATH a virtual
# environment that has gpupricer with those extras and dependency groups, and makes it if need be.
# PYTHON chooses the interpreter, and GPUPRICER_VENV the folder.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

find_python() {
    local candidate supported='import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))'
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11 python; do
        if "$candidate" -c "$supported" 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "gpupricer needs Python 3.11, 3.12 or 3.13. Install one, or name it in PYTHON." >&2
    return 1
}

find_version() {
    local candidate
    for candidate in "python$1" "$(pyenv prefix "$1" 2>/dev/null)/bin/python"; do
        if "$candidate" -c "import sys; sys.exit(not sys.version.startswith('$1.'))" 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

use_environment() {
    local venv=${GPUPRICER_VENV:-$root/.venv} extras=$1 python group stamp arguments=()
    shift
    for group in "$@"; do arguments+=(--group "$group"); done
    stamp=$venv/installed-$({ echo "$root $extras $*" && cat "$root/pyproject.toml"; } | cksum | cut -d' ' -f1)
    if [ ! -e "$stamp" ]; then
        echo "Installing gpupricer and what it needs into $venv. This is done once." >&2
        if [ ! -x "$venv/bin/pip" ]; then
            python=$(find_python)
            "$python" -m venv "$venv"
        fi
        "$venv/bin/python" -m pip install --quiet 'pip>=25.1' >&2
        (cd "$root" && "$venv/bin/python" -m pip install --quiet --editable ".${extras:+[$extras]}" \
            ${arguments[@]+"${arguments[@]}"}) >&2
        touch "$stamp"
    fi
    export PATH=$venv/bin:$PATH
}

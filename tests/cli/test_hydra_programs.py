"""A user's own Hydra program, on our groups. Prices are from data/paper.csv and levy_laws.py."""

import math
import subprocess
import sys
from pathlib import Path

import hydra
import polars as pl
import pytest
from omegaconf import OmegaConf

import gpupricer
from tests.desk import write
from tests.helpers import CONTRACT, KOU, KOU_PRICE, MERTON, MERTON_PRICE, ROOT, environment, run
from tests.levy_laws import LAWS, levy_call

SEARCH = "hydra: {searchpath: [pkg://gpupricer.conf]}\n"


def example(*arguments, status=0):
    program = ROOT / "examples" / "hydra_program" / "premium.py"
    done = subprocess.run(
        [sys.executable, program, *arguments], capture_output=True, text=True, env=environment()
    )
    assert done.returncode == status, done.stderr
    return done


def premiums(done):
    lines = (line for line in done.stdout.splitlines() if "premium " in line)
    return [float(line.split()[-1].replace(",", "")) for line in lines]


def composed(text, *overrides):
    write("mine/app.yaml", SEARCH + text)
    with hydra.initialize_config_dir(str(Path("mine").resolve()), version_base="1.3"):
        return hydra.compose("app", list(overrides))


def test_the_example_prices_and_sweeps():
    done = example("-m", "model=merton,kou", "barrels=100")
    assert premiums(done) == pytest.approx([100 * MERTON_PRICE, 100 * KOU_PRICE], abs=0.02)
    assert done.stderr == ""


def test_with_a_book_it_replaces_what_was_typed_and_keeps_its_paths():
    write("book.csv", [CONTRACT | KOU | {"sigma": 0.5}])
    done = example("book=book.csv", "model.sigma=0.2", "output=out.csv", "hydra.job.chdir=true")
    assert premiums(done) == pytest.approx([1000 * KOU_PRICE], abs=0.1)
    assert pl.read_csv("out.csv")["model"][0] == "kou"


def test_the_sweeper_says_that_it_cannot_serve_another_task():
    done = example("-m", "model.sigma=0.1,0.2", "hydra/sweeper=gpupricer", status=1)
    assert "Use hydra/sweeper=basic" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "text",
    [
        "defaults: [gpupricer_defaults, _self_]",
        "defaults: [config, _self_]",
        "defaults: [{model: kou}, {market: default}, {contract: continuous}, _self_]",
        "defaults: [{model: kou}, {market: default}, {contract: continuous}, {method: fast},"
        " {executor: local}, _self_]",
    ],
)
def test_our_files_can_be_included_beside_a_programs_own_keys(text, recwarn):
    config = composed(f"{text}\nlevel: 100\ncontract: {{strike: '${{level}}'}}", "model=merton")
    assert gpupricer.price_config(config)["price"][0] == pytest.approx(MERTON_PRICE, abs=1e-4)
    assert [str(warning.message) for warning in recwarn] == []


@pytest.mark.parametrize("model", LAWS)
def test_each_levy_law_is_a_group_with_its_own_parameters_and_no_diffusion(model):
    config = composed(
        "defaults: [gpupricer_defaults, _self_]", f"model={model}", "contract.fixings=1"
    )
    law = {name: config.model[name] for name in LAWS[model] if name != "model"}
    growth = math.exp(CONTRACT["rate"])
    expected = levy_call({"model": model} | law, 100 * growth, 100, 1) / growth
    assert gpupricer.price_config(config)["price"][0] == pytest.approx(expected, abs=1e-4)


def test_a_group_that_is_left_out_takes_its_default():
    config = composed("defaults: [{model: merton}, _self_]")
    assert gpupricer.price_config(config)["price"][0] == pytest.approx(MERTON_PRICE, abs=1e-4)


def test_they_can_be_a_part_of_the_programs_configuration():
    write("book.csv", [CONTRACT | KOU | {"sigma": 0.5}])
    typed = ["pricing.book=book.csv", "pricing.model.sigma=0.2"]
    config = composed("defaults: [gpupricer_defaults@pricing, _self_]\nseed: 1", *typed)
    for overrides in (typed, ["model.sigma"]):
        result = gpupricer.price_config(config.pricing, overrides=overrides)
        assert result["price"][0] == pytest.approx(KOU_PRICE, abs=1e-4)
    with pytest.raises(gpupricer.InputError, match="node"):
        gpupricer.price_config(config)


def test_a_chosen_value_is_not_outranked_in_silence():
    write("book.csv", [CONTRACT | KOU])
    config = composed("defaults: [gpupricer_defaults, _self_]", "book=book.csv")
    assert gpupricer.price_config(config)["price"][0] == pytest.approx(KOU_PRICE, abs=1e-4)
    config.model.sigma = 0.3
    with pytest.raises(gpupricer.InputError, match=r"model.sigma=0.3, .* overrides=\['model"):
        gpupricer.price_config(config)
    assert gpupricer.price_config(config, overrides=[])["sigma"][0] == 0.2
    assert gpupricer.price_config(config, overrides=["model.sigma"])["sigma"][0] == 0.3
    assert gpupricer.price_config(config, overrides=["model={sigma:0.3}"])["sigma"][0] == 0.3
    for wrong, words in {"sigma": "Did you mean model.sigma", "model.sigma=0.4": "has 0.3"}.items():
        with pytest.raises(gpupricer.InputError, match=words):
            gpupricer.price_config(config, overrides=[wrong])


def test_a_section_that_is_typed_as_a_mapping_replaces_its_own_keys_alone():
    write("book.csv", [CONTRACT | MERTON | {"sigma": 0.5}])
    assert str(MERTON_PRICE)[:6] in run("book=book.csv", "model={sigma:0.2}").stdout


@pytest.mark.parametrize(
    ("config", "words"),
    [
        ({"model": {"sigm": 0.2}}, "Did you mean model.sigma"),
        ({"book": "b.csv", "tolerance": "fine"}, "tolerance: Value 'fine'"),
        ({"book": "${nowhere}"}, "book: Interpolation key"),
    ],
)
def test_a_fault_in_our_keys_is_named(config, words):
    with pytest.raises(gpupricer.InputError, match=words):
        gpupricer.price_config(OmegaConf.create(config))


def test_a_primary_file_for_the_command_may_have_our_name_and_list_the_schema():
    groups = "model: merton, market: default, contract: continuous, method: fast, executor: local"
    items = ", ".join(f"{{{group}}}" for group in groups.split(", "))
    write("mine/gpupricer.yaml", f"defaults: [schema, {items}, _self_]\nbackend: numpy")
    assert str(MERTON_PRICE)[:6] in run("--config-dir", "mine", "--config-name", "gpupricer").stdout

"""The fused kernel's own source, run on the host by the back end's own launches.

Its prices are held against the `numpy` back end's, which shares none of its code.
"""

import sys
import threading
from unittest.mock import Mock

import numpy as np
import polars as pl
import pytest

import gpupricer
from benchmarks.gpu import counted_run
from gpupricer.backends import gpu, selection
from gpupricer.backends.fused import launching, source
from gpupricer.cli.sample_books import desk_book
from gpupricer.cli.timing import JOBS
from gpupricer.engines.pde.grid import planning
from tests import cuda_on_host
from tests.cuda_on_host import KernelError
from tests.cupy_double import CUDARuntimeError
from tests.helpers import CONTRACT, DATA, EVERY_LAW, KOU, MERTON, NIGHTLY

FUSED = {"backend": "cupy", "kernel": "fused"}


@pytest.mark.parametrize(
    "name",
    [
        "desk",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("paper", "published", "edges")),
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("wide", "hard")),
    ],
)
def test_samples_of_the_reference_books_with_their_greeks(card, name):
    book = pl.read_csv(DATA / f"{name}.csv", infer_schema=False).sample(6, seed=0)
    settings = {"greeks": True, "tolerance": 1e-4 if name == "hard" else 1e-6}
    found = gpupricer.price_book(book, **settings, **FUSED)
    assert_agree(found, gpupricer.price_book(book, **settings, backend="numpy"))
    assert len(card.launches) > 10


def test_a_night_with_dates_curves_greeks_and_scenarios(card):
    found = gpupricer.price_book(**NIGHTLY, greeks=True, **FUSED)
    assert_agree(found, gpupricer.price_book(**NIGHTLY, greeks=True, backend="numpy"))
    assert "gtsv" not in card.log[card.log.index("kernel") :]


def assert_agree(found, expected):
    """To six digits, since a Greek divides the rounding of two prices by a slight bump."""
    assert found["status"].equals(expected["status"])
    assert {"delta", "gamma", "vega"} <= set(found.columns)
    for name in found.select(pl.col(pl.Float64)).drop("error_estimate").columns:
        size = np.nanmax(np.abs(expected[name].fill_null(0).to_numpy()))
        np.testing.assert_allclose(found[name], expected[name], 0, 1e-6 * size, err_msg=name)


def test_sharing_a_block_changes_no_bit(card, monkeypatch):
    trades = CONTRACT | MERTON | {"fixings": 12, "sigma": np.linspace(0.2, 0.3, 41)}
    apart = gpupricer.price(**trades, **FUSED).price
    monkeypatch.setattr(launching, "ENOUGH_BLOCKS", 5)
    card.launches.clear()
    assert gpupricer.price(**trades, **FUSED).price.tolist() == apart.tolist()
    assert card.launches[0].blocks < 12


@pytest.mark.parametrize("law", ["kou", "merton"])
def test_off_the_chip_and_in_several_launches_no_bit_changes(card, monkeypatch, law):
    trades = CONTRACT | EVERY_LAW[law] | {"fixings": 4, "sigma": np.linspace(0.2, 0.3, 5)}
    expected = gpupricer.price(**trades, **FUSED).price
    fits = source.Variant.fits
    monkeypatch.setattr(source.Variant, "fits", lambda v, *grid: fits(v, *grid) > v.is_on_chip)
    monkeypatch.setattr(launching, "OFF_CHIP_BYTES", 6000)
    assert gpupricer.price(**trades, **FUSED).price.tolist() == expected.tolist()
    assert card.launches[-1].blocks < 5


def test_grids_too_large_for_a_block_go_to_cusparse(card, monkeypatch):
    card.card["sharedMemPerBlockOptin"] = 48 << 10
    monkeypatch.setattr(source, "OFF_CHIP_NODES", ())
    trade = CONTRACT | MERTON | {"tolerance": 1e-8}
    found = gpupricer.price(**trade, **FUSED)
    assert max(launch.threads for launch in card.launches) == 64
    assert card.log[-1] == "download"
    assert "gtsv" in card.log[card.log.index("kernel") :]
    assert abs(found.price - gpupricer.price(**trade, backend="numpy").price) < 1e-10


def test_a_batch_too_large_for_the_card_goes_to_cusparse_in_chunks(card):
    trades = CONTRACT | {"model": "black_scholes", "sigma": np.linspace(0.1, 0.5, 200)}
    expected = gpupricer.price(**trades, **FUSED).price
    card.largest_allocation = 200_000
    np.testing.assert_allclose(gpupricer.price(**trades, **FUSED).price, expected, atol=1e-10)
    assert 2 < max(card.solved_batches) < 200


def test_the_host_prepares_a_chunk_while_the_card_marches(card, monkeypatch):
    gpupricer.price_book(desk_book(2), **FUSED)
    marching, prepared = threading.Event(), threading.Event()
    run_kernel, plan = card.run_kernel, planning.reaches

    def slow_kernel(*launch):
        marching.set()
        assert prepared.wait(30)
        run_kernel(*launch)

    plans = []

    def second_plan(*arguments):
        plans.append(arguments)
        if len(plans) == 2:
            assert marching.wait(30)
            prepared.set()
        return plan(*arguments)

    monkeypatch.setattr(card, "run_kernel", slow_kernel)
    monkeypatch.setattr(planning, "reaches", second_plan)
    assert set(gpupricer.price_book(desk_book(260), **FUSED)["status"]) == {"ok"}


def test_two_threads_launch_at_once_each_on_its_own_stream(card, monkeypatch):
    gpupricer.price_book(desk_book(2), **FUSED)
    cuda, both, streams = sys.modules["cupy"].cuda, threading.Barrier(2, timeout=30), {}
    run_kernel = card.run_kernel

    def meeting(*launch):
        if threading.get_ident() not in streams:
            streams[threading.get_ident()] = cuda.get_current_stream()
            both.wait()
        run_kernel(*launch)

    monkeypatch.setattr(card, "run_kernel", meeting)
    gpupricer.price_book(desk_book(260), **FUSED)
    assert [*streams.values()] == [cuda.Stream.ptds] * 2
    assert cuda.get_current_stream() is cuda.Stream.null


def test_a_thread_that_enters_the_card_waits_for_those_that_share_it(double):
    card, order = gpu.open_gpu(0), []

    def enter():
        with card:
            order.append("alone")

    with card.shared():
        (thread := threading.Thread(target=enter)).start()
        thread.join(0.2)
        order.append("shared")
    thread.join(30)
    assert order == ["shared", "alone"]


@pytest.mark.slow
@pytest.mark.parametrize("job", JOBS)
def test_the_launches_and_the_traffic_of_a_large_book(job):
    counts = counted_run(JOBS[job](20_000))
    assert 0 < counts.launches <= 100
    assert counts.device_bytes / 20_000 < 20_000


# The check before a kernel is trusted.


def change_the_source(monkeypatch, old, new):
    whole = source.source

    def changed(variant):
        assert old in whole(variant)
        return whole(variant).replace(old, new)

    monkeypatch.setattr(source, "source", changed)


def test_the_check_is_remembered_for_a_card_and_a_source(card, new_process, caplog, monkeypatch):
    def is_checked():
        new_process()
        caplog.clear()
        gpupricer.price(**CONTRACT, **KOU, backend="cupy")
        return "Compiling" in caplog.text

    gpupricer.price(**CONTRACT, model="black_scholes", backend="cupy")  # It proves too little.
    assert (is_checked(), is_checked()) == (True, False)
    gpu.forget_records()
    assert is_checked()
    card.card["pciBusID"] += 1
    assert (is_checked(), is_checked()) == (True, False)
    change_the_source(monkeypatch, "// The kernel:", "// The next version:")
    assert is_checked()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("(inside - wanted)", "(inside - wanted) * 1.000001", "differs from the CPU"),
        ("struct Step {", "struct Step", "did not run"),
    ],
    ids=["wrong", "broken"],
)
def test_a_kernel_that_fails_is_not_used(card, new_process, caplog, monkeypatch, old, new, cause):
    change_the_source(monkeypatch, old, new)
    trade = CONTRACT | KOU | {"fixings": 4}
    expected = gpupricer.price(**trade, backend="numpy").price
    for launches in (1, 0):
        new_process()
        caplog.clear()
        card.launches.clear()
        assert abs(gpupricer.price(**trade, backend="cupy").price - expected) < 1e-10
        assert caplog.text.count(cause) == caplog.text.count("cuSPARSE is used instead") == 1
        assert len(card.launches) == launches
    with pytest.raises(gpupricer.BackendError, match=f"{cause}.*kernel=cusparse"):
        gpupricer.price(**trade, **FUSED)


@pytest.mark.slow
def test_a_failed_check_is_in_the_audit_record(card, monkeypatch, tmp_path):
    change_the_source(monkeypatch, "struct Step {", "struct Step")
    gpupricer.price_book(desk_book(260), backend="cupy", output="out.csv")
    assert "cuSPARSE is used instead" in (tmp_path / "out.csv.audit.json").read_text()


def test_a_passing_trouble_is_not_remembered(card, new_process, caplog):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(card, "run_kernel", Mock(side_effect=OSError(28, "No space left on device")))
        assert gpupricer.price(**CONTRACT, **KOU, backend="cupy").status == "ok"
    assert "No space left" in caplog.text
    new_process()
    card.launches.clear()
    gpupricer.price(**CONTRACT, **KOU, backend="cupy")
    assert len(card.launches) > 3


def test_a_fault_that_ends_the_context_ends_only_this_run(card, new_process):
    fault = Mock(side_effect=CUDARuntimeError(700))

    def fatal_kernel(*launch):
        patch.setattr(card, "launch", fault)
        fault()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(card, "run_kernel", fatal_kernel)
        with pytest.raises(gpupricer.BackendError, match="Run again"):
            gpupricer.price(**CONTRACT, **KOU, backend="cupy")
    new_process()
    card.launches.clear()
    assert gpupricer.price(**CONTRACT, **KOU, backend="cupy").status == "ok"
    assert card.launches == []


def fault_in_a_run(card, patch, *, is_fatal):
    """Launches are asynchronous, so the next copy tells. After a fatal fault, so does any call."""
    fault = Mock(side_effect=CUDARuntimeError(700))

    def faulty_kernel(*launch):
        patch.setattr(cupy := sys.modules["cupy"], "asnumpy", Mock(side_effect=next_copy))
        if is_fatal:
            patch.setattr(cupy.cuda.runtime, "setDevice", fault)

    def next_copy(array):
        patch.setattr(sys.modules["cupy"], "asnumpy", fault if is_fatal else card._download)
        fault()

    patch.setattr(card, "run_kernel", faulty_kernel)


def test_a_run_launches_nothing_after_its_fault(card, monkeypatch):
    """As when another of its threads was waiting for the card."""
    march = Mock(side_effect=launching.march)
    monkeypatch.setattr(launching, "march", march)
    gpupricer.price(**CONTRACT, **KOU, **FUSED)
    _, batch, levels = march.call_args.args
    backend = selection.load("cupy", kernel="fused")
    march.reset_mock()
    march.side_effect = CUDARuntimeError(700)
    for _ in range(2):
        with pytest.raises(gpupricer.BackendError, match="700"):
            backend.march(batch, levels)
    assert march.call_count == 1


@pytest.mark.parametrize("is_fatal", [True, False])
@pytest.mark.parametrize("kernel", ["auto", "fused"])
def test_a_fault_after_the_check_ends_the_run_and_the_next_takes_cusparse(
    card, new_process, caplog, kernel, is_fatal
):
    """The book has two chunks, so another thread is waiting for the card."""
    gpupricer.price_book(desk_book(2), **FUSED)
    with pytest.MonkeyPatch.context() as patch:
        fault_in_a_run(card, patch, is_fatal=is_fatal)
        with pytest.raises(gpupricer.BackendError, match=r"kernel faulted.*700.*take cuSPARSE"):
            gpupricer.price_book(desk_book(260), backend="cupy", kernel=kernel)
    if is_fatal:
        new_process()
    with gpu.open_gpu(0):  # The other thread may be among its last launches.
        card.launches.clear()
    assert set(gpupricer.price_book(desk_book(2), backend="cupy")["status"]) == {"ok"}
    assert (card.launches, "earlier run" in caplog.text) == ([], True)

    # To ask for the kernel by name tries it, but only the doctor clears its record.
    for settings, is_fused in ((FUSED, True), ({"backend": "cupy"}, False)):
        new_process()
        card.launches.clear()
        gpupricer.price(**CONTRACT, **KOU, **settings)
        assert bool(card.launches) == is_fused
    gpu.forget_records()
    new_process()
    gpupricer.price(**CONTRACT, **KOU, backend="cupy")
    assert card.launches


def test_a_process_that_has_lost_its_card_says_so_or_takes_the_cpu(card, caplog, monkeypatch):
    monkeypatch.setattr(selection, "gpu_pays", lambda *work: True)
    gpupricer.price(**CONTRACT, **KOU)
    fault_in_a_run(card, monkeypatch, is_fatal=True)
    for backend in ("auto", "cupy"):
        with pytest.raises(gpupricer.BackendError, match="process"):
            gpupricer.price(**CONTRACT, **KOU, backend=backend)
    assert gpupricer.price(**CONTRACT, **KOU).status == "ok"
    assert "backend=auto can't use cupy" in caplog.text


def test_a_passing_trouble_after_the_check_is_not_remembered(card):
    gpupricer.price(**CONTRACT, **KOU, backend="cupy")
    with pytest.MonkeyPatch.context() as patch:
        trouble = RuntimeError("CUDA_ERROR_OUT_OF_MEMORY: out of memory")
        patch.setattr(card, "run_kernel", Mock(side_effect=trouble))
        with pytest.raises(gpupricer.BackendError, match=r"could not be run.*out of memory"):
            gpupricer.price(**CONTRACT, **KOU, backend="cupy")
    card.launches.clear()
    gpupricer.price(**CONTRACT, **KOU, backend="cupy")
    assert card.launches


@pytest.mark.parametrize(
    "law",
    [
        MERTON | {"jump_mean": 3, "jump_std": 0, "jump_intensity": 0.01},
        MERTON | {"jump_mean": -9, "jump_std": 3},
        MERTON | {"jump_mean": 1e-4, "jump_std": 1e-4},
        KOU | {"eta_up": 1.01, "eta_down": 0.05, "jump_intensity": 0.01},
        KOU | {"eta_up": 1e8, "eta_down": 1},
    ],
)
@pytest.mark.parametrize("nodes", [256, pytest.param(768, marks=pytest.mark.slow)])
def test_a_sound_kernel_passes_its_check_under_an_extreme_law(card, law, nodes, monkeypatch):
    fits = source.Variant.fits
    monkeypatch.setattr(
        source.Variant, "fits", lambda one, *grid: one.most_nodes >= nodes and fits(one, *grid)
    )
    assert np.isfinite(gpupricer.price(**CONTRACT, **law, **FUSED, tolerance=0.01).price)


def test_a_law_that_branches_on_its_numbers_is_told_so():
    def kernel(xp, log_strike, inverse, coefficients, table):
        return log_strike if log_strike > 0 else inverse

    with pytest.raises(TypeError, match=r"xp\.where"):
        source.source(source.Matrix(kernel, 1, 1))


# The sanitizers, and the arguments.


@pytest.fixture(params=["kou", "merton", "kou off the chip", "merton off the chip"])
def small_launches(request, card):
    """One of each source, form and size, but for the check's largest. Together they have flowing
    mass, fixings, both precisions, and blocks that take two problems.
    """
    law, _, is_off_chip = request.param.partition(" ")
    if is_off_chip:
        card.card["sharedMemPerBlockOptin"] = card.card["sharedMemPerBlock"] = 5 << 10
    gpupricer.price(**CONTRACT, **EVERY_LAW[law], fixings=2, **FUSED)
    small = (one for one in card.launches if one.threads in (16, 48, 64))
    return [*{(one.source, one.arguments[-3], one.threads): one for one in small}.values()]


def launch_again(launch, mode, **changes):
    launch = launch._replace(**changes)
    cuda_on_host.launch(launch.source, mode, *launch[1:])
    return launch.arguments[-1].copy()


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["thread", "address"])
def test_the_sanitizers_find_nothing(small_launches, mode):
    for launch in small_launches:
        expected = launch.arguments[-1].copy()
        launch.arguments[-1][:] = np.nan
        np.testing.assert_allclose(launch_again(launch, mode), expected, 1e-12, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "old", "new", "report"),
    [
        ("thread", "__syncthreads();", "", "data race"),
        ("thread", "page = page_length() - page;", "", "data race"),
        ("address", "GHOSTS : off_chip", "GHOSTS + 1 : off_chip", "use-after-poison"),
        (
            "address",
            "values[grid_size()] = 0;\n  }",
            "values[grid_size() + 1] = 0;\n  }",
            "overflow",
        ),
    ],
    ids=["no barrier", "one page", "past shared memory", "past the results"],
)
def test_the_sanitizers_catch_a_fault(card, mode, old, new, report):
    gpupricer.price(**CONTRACT, **KOU, **FUSED)
    launch = card.launches[2]
    assert launch.source.count(old) == 1
    with pytest.raises(KernelError, match=report):
        launch_again(launch, mode, source=launch.source.replace(old, new))


@pytest.mark.slow
def test_no_less_shared_memory_would_do(small_launches):
    launch = small_launches[-1]
    with pytest.raises(KernelError, match="use-after-poison"):
        launch_again(launch, "address", shared_bytes=launch.shared_bytes - 8)


def test_arguments_are_held_against_the_signature(card):
    gpupricer.price(**CONTRACT, **KOU, **FUSED)
    launch = card.launches[-1]
    *arrays, law_size, form, spaces, results = launch.arguments
    for arguments, cause in (
        ([*arrays, law_size, spaces, results], "count of arguments"),
        (
            [*arrays, np.int64(law_size), form, spaces, results],
            "number is not of its parameter's type",
        ),
        ([*arrays, int(law_size), form, spaces, results], "misread this int"),
        ([arrays[0].astype(np.int64), *launch.arguments[1:]], "array is not of its"),
    ):
        with pytest.raises(KernelError, match=cause):
            launch_again(launch, "fibers", arguments=arguments)

"""On a GPU, a gather's bytes depend neither on its batch nor on the free memory."""

import numpy as np
import pytest

import gpu_radon as gr
from gpu_radon.inversion import grouped
from gpu_radon.multiples.radon import dispatch
from gpu_radon.multiples.radon.options import Options
from gpu_radon.velocity.prior import Prior

pytestmark = pytest.mark.on_device


@pytest.fixture(scope="module")
def unlike():
    """Two families, of which one is navigated and noisy, and a thin gather between them."""
    rng = np.random.default_rng(0)
    kinds = [(200, 50 + 70.0 * np.arange(13), 0)] * 4 + [(150, 60 + 45.0 * np.arange(10), 0)]
    kinds += [(260, 80 + 60.0 * np.arange(12) + rng.normal(0, 1, 12), 0.3) for _ in range(4)]
    data, offsets, priors = np.zeros((9, 13, 251), "f4"), np.full((9, 13), np.nan), []
    for n, (depth, x, noise) in enumerate(kinds):
        g = gr.synthetic.marine_gather(depth, x, 251, seed=depth, noise=noise)
        data[n, : x.size], offsets[n, : x.size] = g.data, x
        priors.append(Prior(g.velocity))
    return data, g.t, offsets, priors, Options(), "cuda"


def with_room_for(count, unlike, monkeypatch):
    process = dispatch.process

    def short_of_memory(gathers, *rest):
        if len(gathers) > count:
            raise MemoryError
        return process(gathers, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(dispatch, "process", short_of_memory)
        return dispatch.process_batch(*unlike)


def test_the_memory_changes_no_byte_unless_a_note_says_so(backend, unlike, monkeypatch):
    monkeypatch.setattr(grouped, "_CROWDED", 1.02)  # so that one group leaves out its last round
    whole, halved, starved = (with_room_for(n, unlike, monkeypatch) for n in (9, 4, 3))
    for first, second, third in zip(whole, halved, starved, strict=True):
        assert first.multiples.tobytes() == second.multiples.tobytes()
        assert first.notes == second.notes
        noted = any("memory was short" in note for note in third.notes)
        assert noted == (third.multiples.tobytes() != first.multiples.tobytes())

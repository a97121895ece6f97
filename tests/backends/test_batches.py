"""On a GPU, a gather's bytes depend neither on its batch nor on the free memory."""

import numpy as np
import pytest

import gpu_radon as gr
from gpu_radon.multiples.preparation import Given
from gpu_radon.multiples.radon import pipeline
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
    return Given(data, g.t, offsets), priors, Options(), "cuda"


def with_room_for(count, unlike, monkeypatch):
    prepare = pipeline.prepare

    def short_of_memory(gathers, *rest):
        if len(gathers.data) > count:
            raise MemoryError
        return prepare(gathers, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(pipeline, "prepare", short_of_memory)
        return pipeline.process(*unlike)


def test_the_memory_changes_no_byte_unless_a_note_says_so(backend, unlike, monkeypatch):
    whole, halved, starved = (with_room_for(n, unlike, monkeypatch) for n in (9, 4, 3))
    noted = [any("memory was short" in note for note in one.notes) for one in starved]
    assert noted == [True] * 4 + [False] + [True] * 4  # the families are too large
    for first, second, third, split in zip(whole, halved, starved, noted, strict=True):
        assert first.multiples.tobytes() == second.multiples.tobytes()
        assert first.notes == second.notes
        assert split or third.multiples.tobytes() == first.multiples.tobytes()

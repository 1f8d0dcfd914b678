import json
import pickle
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from examples import cart

from emompc_gym import InputError, Library, LibraryError, Recipe, solve_pareto
from emompc_gym.explicit import archive

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def file(library, tmp_path):
    library.save(tmp_path / "cart.npz")
    return tmp_path / "cart.npz"


def rewrite(file, **changes):
    with np.load(file) as members:
        content = dict(members) | changes
    np.savez(file, **content)


def test_a_saved_library_comes_back_whole(library, file):
    loaded, points = Library.load(file), library.grid.sample(50)
    assert loaded.recipe.to_toml() == library.recipe.to_toml()
    np.testing.assert_array_equal(loaded.control(points, 0.3), library.control(points, 0.3))
    loaded.save(file.with_name("copy"))
    for ours, theirs in zip(Library.load(file.with_name("copy")).law.entries, library.law.entries, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(loaded)).control(points, 0.3), library.control(points, 0.3))


def test_format_1_still_opens():
    library = Library.load(DATA / "library-v1.npz")
    assert Recipe.load(DATA / "recipe-v1.toml", cart()).to_toml() == library.recipe.to_toml()
    expected = solve_pareto(cart(), [1, 0], targets=3)
    np.testing.assert_allclose(library.front([1, 0]).controls, expected.controls[:, :2], atol=1e-4)
    np.testing.assert_allclose(solve_pareto(library.problem, [1, 0], targets=3).controls, expected.controls, atol=1e-6)
    np.testing.assert_allclose(library.control([0.5, 0.2], 0.4).ravel(), [-0.5660834, -0.3792763], atol=1e-6)


def test_format_2_still_opens():
    library = Library.load(DATA / "library-v2.npz")
    assert Recipe.load(DATA / "recipe-v2.toml", cart()).to_toml() == library.recipe.to_toml()
    expected = solve_pareto(cart(), library.points[-1], targets=3)
    np.testing.assert_allclose(library.control(library.points[-1], 0), expected.controls[0, :2], atol=1e-4)
    np.testing.assert_allclose(library.control([0.5, 0.2], 0.4).ravel(), [-0.6850445, -0.5177562], atol=1e-6)
    assert library.validation["coverage"] == 0.99


def test_any_damage_is_noticed(library, file):
    content, rng, refused = file.read_bytes(), np.random.default_rng(0), 0
    for place in rng.integers(len(content), size=150):
        file.write_bytes(content[:place] + bytes([content[place] ^ 0x10]) + content[place + 1 :])
        try:
            loaded = Library.load(file)
        except LibraryError:
            refused += 1
        else:  # a byte of the archive that nothing reads, such as a date
            np.testing.assert_array_equal(loaded.law.entries.controls, library.law.entries.controls)
    assert refused > 130


def test_each_kind_of_bad_file_is_named(library, file):
    content = file.read_bytes()
    newer = np.frombuffer(json.dumps({"kind": "emompc_gym library", "format": 99}).encode(), np.uint8)
    cases = {
        "truncated": lambda: file.write_bytes(content[: len(content) // 2]),
        "it is empty": lambda: file.write_bytes(b""),
        "not an .npz archive": lambda: file.write_text("x,y\n1,2\n"),
        "no library header": lambda: np.savez(file, weights=np.ones(3)),
        "altered": lambda: rewrite(file, controls=library.law.entries.controls * 0.5),
        "format 99": lambda: rewrite(file, header=newer),
        "pickled objects": lambda: rewrite(file, controls=np.array([{"a": 1}], dtype=object)),
    }
    for message, damage in cases.items():
        file.write_bytes(content)
        damage()
        with pytest.raises(LibraryError, match=message):
            Library.load(file)
    with pytest.raises(InputError, match="neither a file nor one of"):
        Library.load(file.with_name("missing.npz"))


def test_a_small_file_that_unpacks_hugely_is_refused(file, monkeypatch):
    monkeypatch.setattr(archive, "_ALWAYS_UNPACKED_BYTES", 10**6)
    np.savez_compressed(file, controls=np.zeros(10**6))
    with pytest.raises(LibraryError, match="over the limit of 200 times its size"):
        Library.load(file)


@pytest.mark.parametrize("fault", ["shape", "count", "operation", "map"])
def test_a_valid_checksum_does_not_excuse_wrong_content(file, fault):
    header, arrays = archive.read_archive(file)
    if fault == "shape":
        arrays["controls"] = arrays["controls"][1:]
    elif fault == "count":
        arrays["counts"][0] = 999
    elif fault == "operation":
        header["problem"]["functions"]["dynamics"]["instructions"][-1][0] = "system"
    else:
        header["problem"]["functions"]["reduce"]["outputs"][0] *= 50
    archive.write_archive(file, header, arrays)
    with pytest.raises(LibraryError, match="not a valid library"):
        Library.load(file)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["race", "cruise"])
def test_a_shipped_library_is_what_its_recipe_builds(name):
    recipe, library = Recipe.load(name), Library.load(name)
    assert library.recipe.to_toml() == recipe.to_toml()
    for point in library.points[np.random.default_rng(0).integers(library.size, size=40)]:
        stored, solved = library.front(point), solve_pareto(recipe.problem, point, **asdict(recipe.settings))
        assert stored.status == solved.status
        np.testing.assert_allclose(stored.controls[[0, -1]], solved.controls[[0, -1], :1], atol=1e-3)

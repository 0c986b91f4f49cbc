"""The public names and the central types explain themselves."""

import inspect
import re

import pytest
from helpers import ROOT

import mlorbit
from mlorbit import kepler
from mlorbit.data.likelihoods.base import Likelihood
from mlorbit.fit.mode_sampler import ModeSampler
from mlorbit.fit.result import Detection, FitResult, SolutionFit
from mlorbit.lens.parameters import LensParameters
from mlorbit.model.components.base import Component
from mlorbit.model.model import Model
from mlorbit.model.problem import Problem
from mlorbit.reweighting.result import Reweighted
from mlorbit.sampling.samplers.base import Sampler
from mlorbit.search.mode import Mode
from mlorbit.search.search import Search
from mlorbit.search.starts.base import StartGenerator

VERBS = "Compute Convert Derive Draw Evaluate Map Move Predict Put Rescale Return Run Solve Write"
VERBS += " Infer Search"
NOUNS = ("A", "An", "The", "One", "All")
PUBLIC = {name: getattr(x, name) for x in (mlorbit, kepler) for name in x.__all__}
PUBLIC["Reweighted"] = Reweighted
for owner, cls in [item for item in PUBLIC.items() if inspect.isclass(item[1])]:
    methods = {name: getattr(cls, name) for name in vars(cls) if not name.startswith("_")}
    PUBLIC |= {
        f"{owner}.{name}": x for name, x in methods.items() if inspect.isroutine(x) and callable(x)
    }
CENTRAL = [Problem, Model, Component, Likelihood, StartGenerator, Search, Mode, ModeSampler]
CENTRAL += [Sampler, LensParameters, SolutionFit, Detection]
# Words by which a docstring gives the unit, wherever one of these names is an argument.
UNITS = {"theta_e": "mas", "d_source": "kpc", "t_e": "days", "t_ref": "date|HJD", "r_e": "au"}


def section(text, *titles):
    return "\n".join(re.findall(rf"(?ms)^(?:{'|'.join(titles)}):\n(.*?)(?=^\S|\Z)", text))


def faults(thing):
    """What the docstring lacks."""
    text, is_class, found = inspect.cleandoc(thing.__doc__ or ""), inspect.isclass(thing), []
    first = text.partition(" ")[0]
    if first not in (NOUNS if is_class else VERBS.split()):
        found.append("a first word that is a verb, or that says what it is")
    if is_class and issubclass(thing, Exception):
        return found
    listed = re.findall(
        r"(?m)^    ([\w*, ]+): (.*(?:\n        .*)*)", section(text, "Args", "Attributes")
    )
    entries = {name.strip("* "): words for names, words in listed for name in names.split(",")}
    signature = inspect.signature(thing)
    for name in (x for x in signature.parameters if x != "self"):
        if name not in entries:
            found.append(f"the argument {name}")
        elif not re.search(UNITS.get(name, ""), entries[name]):
            found.append(f"the unit of {name}")
    if not is_class and signature.return_annotation is not None:
        returns = section(text, "Returns")
        if not returns and first != "Return":
            found.append("what it returns")
        if (
            re.search("Array|ndarray|Any", str(signature.return_annotation))
            and returns
            and not re.search("shape", text)
        ):
            found.append("a shape")
    code = getattr(thing, "__init__", thing) if is_class else thing
    if inspect.isroutine(code) and getattr(code, "__module__", "").startswith("mlorbit"):
        try:
            raises = re.search(r"\braise\b", inspect.getsource(code))
        except OSError:  # a dataclass's own
            raises = None
        if raises and not section(text, "Raises"):
            found.append("what it raises")
    return found


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    assert faults(PUBLIC[name]) == []


@pytest.mark.parametrize("cls", CENTRAL, ids=lambda cls: cls.__name__)
def test_a_central_type_is_documented(cls):
    assert faults(cls) == []


def test_a_result_lists_its_attributes():
    assert all(
        f" {x}" in section(inspect.getdoc(FitResult), "Attributes")
        for x in ("samples", "best", "solutions", "detection")
    )


def test_every_name_in_the_api_page_is_among_those():
    rows = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs" / "api.md").read_text())
    names = {name for row in rows for name in re.findall(r"(?:^|, )`\.?(\w+)", row)}
    assert len(names) > 30 and names <= {name.rpartition(".")[2] for name in PUBLIC}


def test_a_riddle_fails():
    def riddle(theta_e, u) -> mlorbit.kepler.arrays.Array:
        """As the later data take it.

        Args:
            theta_e: The angle.
        """
        raise ValueError

    riddle.__module__ = "mlorbit"
    assert len(faults(riddle)) == 5

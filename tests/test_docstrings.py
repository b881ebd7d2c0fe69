"""What `help()` shows for every public name: its arguments, a readable signature, and examples that run."""

import doctest
import enum
import inspect
import re

import pytest

import isacsim

# Left in a signature by a validator, by one of NumPy's aliases or by an object without a repr.
CLUTTER = re.compile(r"Annotated|Validator|FieldInfo|_typing|numpy\.dtype| at 0x")


def documented_parts(name):
    """The public class or function, and a class's public methods, inherited ones included."""
    public = getattr(isacsim, name)
    parts = {name: public}
    for member, method in inspect.getmembers(public, inspect.isroutine) if inspect.isclass(public) else ():
        if not member.startswith("_") and (getattr(method, "__module__", None) or "").startswith("isacsim."):
            parts[f"{name}.{member}"] = method
    return parts


def signature_of(part):
    """Empty where the constructor is Python's own, as for an enum or a plain exception."""
    is_plain_exception = inspect.isclass(part) and issubclass(part, Exception) and not inspect.isfunction(part.__init__)
    if is_plain_exception or isinstance(part, enum.EnumType):
        return inspect.Signature()
    return inspect.signature(part)


def undocumented_arguments(part, is_method):
    """The arguments without an entry such as `name:` under `Args:`. A method may instead name one in backticks."""
    docstring = inspect.cleandoc(part.__doc__ or "") if inspect.isclass(part) else inspect.getdoc(part) or ""
    section = re.search(r"^Args:\n((?:(?: .*)?\n)*)", docstring + "\n", re.MULTILINE)
    entries = re.findall(r"^ {4}([\w*, ]+):", section[1] if section else "", re.MULTILINE)
    documented = {"self", *re.findall(r"\w+", " ".join(entries))}
    if is_method:
        documented.update(re.findall(r"`\**(\w+)", docstring))
    return [argument for argument in signature_of(part).parameters if argument not in documented]


@pytest.mark.parametrize("name", isacsim.__all__)
def test_every_argument_is_documented(name):
    assert getattr(isacsim, name).__doc__
    missing = {label: undocumented_arguments(part, "." in label) for label, part in documented_parts(name).items()}
    assert {label: arguments for label, arguments in missing.items() if arguments} == {}


@pytest.mark.parametrize("name", isacsim.__all__)
def test_no_signature_shows_a_validator(name):
    signatures = [str(signature_of(part)) for part in documented_parts(name).values()]
    assert [signature for signature in signatures if CLUTTER.search(signature)] == []


def examples():
    """Each docstring that has `>>>` lines, once."""
    parts = {part: label for name in isacsim.__all__ for label, part in documented_parts(name).items()}
    return [pytest.param(part.__doc__, id=label) for part, label in parts.items() if ">>>" in (part.__doc__ or "")]


@pytest.mark.parametrize("docstring", examples())
def test_examples_run(docstring, request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(docstring, {"__name__": "__main__"}, request.node.name, None, None)
    report = []
    outcome = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)

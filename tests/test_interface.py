"""What a reader of the reference, and a type checker, are told of the public names."""

import ast
import inspect
import re
import textwrap

import pytest

import transient_jax as tj
from transient_jax.decision.start import Start
from transient_jax.result.derived import Derived
from transient_jax.result.difference import Difference
from transient_jax.result.planning import Extension
from transient_jax.result.spectrum import Spectrum
from transient_jax.result.tails import Tail

PROTOCOLS = (tj.processes.Process, tj.exact.Regenerative)


def public_names():
    named = {name: getattr(tj, name) for name in tj.__all__}
    for name, module in list(named.items()):
        named |= {f"{name}.{inner}": getattr(module, inner) for inner in getattr(module, "__all__", ())}
    return named | {kind.__name__: kind for kind in (Derived, Difference, Extension, Spectrum, Start, Tail)}


def is_ours(function):
    return inspect.isfunction(function) and "transient_jax" in inspect.unwrap(function).__code__.co_filename


def public_functions():
    """Each with its docstring. A constructor has that of its class, and a protocol's method that of the protocol."""
    for name, thing in public_names().items():
        if is_ours(thing):
            yield name, thing, thing.__doc__
        elif inspect.isclass(thing):
            if is_ours(thing.__init__):
                yield name, thing.__init__, thing.__doc__
            for member, value in inspect.getmembers(thing):
                method = getattr(value, "__func__", value)
                if not member.startswith("_") and is_ours(method):
                    owner = next((kind for kind in PROTOCOLS if member in vars(kind)), thing)
                    yield f"{name}.{member}", method, inspect.getdoc(getattr(owner, member))


def test_every_public_function_documents_its_arguments_and_what_it_returns():
    faults, functions = [], list(public_functions())
    for name, function, text in functions:
        text, signature = text or "", inspect.signature(function)
        wanted = [argument for argument in signature.parameters if argument not in ("self", "cls")]
        section = re.search(r"^( *)Args:\n((?:\1 .*\n?)+)", text, re.MULTILINE)
        documented = re.findall(rf"^{section[1]}    \**(\w+):", section[2], re.MULTILINE) if section else []
        if documented != wanted:
            faults.append(f"{name} documents {documented}, but takes {wanted}")
        if signature.return_annotation is not None and not ("Returns:" in text or text.startswith("Return ")):
            faults.append(f"{name} does not say what it returns")
    assert len(functions) > 200 and faults == []


def test_no_public_signature_says_any():
    def annotations(function):
        node = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
        return f"{ast.unparse(node.args)} {ast.unparse(node.returns)}"

    assert [name for name, function, _ in public_functions() if re.search(r"\bAny\b", annotations(function))] == []


USER_CODE = """
from typing import assert_type

import numpy as np
import transient_jax as tj

values = np.zeros(100)
assert_type(tj.analyze(values, tolerance=None, precision=0.1), tj.Result)
assert_type(tj.analyze([[1.0, 2.0], [3.0]]).mean.low, float)
assert_type(tj.analyze(tj.read("run.csv", column="energy")), tj.Result)
assert_type(tj.analyze({"a": values, "b": values})["a"].warmup, tj.Estimate)
assert_type(tj.read("run.csv"), tj.Trace | dict[str, tj.Trace])
assert_type(tj.read("run.csv", column="queue", by="ward"), tj.Trace | dict[str, tj.Trace])
assert_type(tj.analyze(tj.read("run.csv")), tj.Result | tj.ResultSet)
assert_type(tj.analyze(values).trim(values).shape, tuple[int])
tj.run_until(tj.processes.MM1(0.5, 1), budget=1e4, level=0.9).result.quantile(0.9).rough
tj.analyze(values).warmupp  # wrong
tj.analyze(tj.read("run.csv")).warmupp  # wrong
tj.analyze(values, tolerence=0.1)  # wrong
tj.read("run.csv", column="energy").valuez  # wrong
tj.run_until(tj.processes.MM1(0.5, 1), budget=1e4, levle=0.9)  # wrong
tj.processes.MM1("fast", 1.0)  # wrong
"""


@pytest.mark.types
def test_a_type_checker_accepts_right_code_and_finds_each_slip(tmp_path):
    from mypy import api

    (tmp_path / "user.py").write_text(USER_CODE)
    found = api.run([str(tmp_path / "user.py"), "--follow-imports=silent"])[0]
    flagged = {int(line) for line in re.findall(r"user\.py:(\d+): error", found)}
    assert flagged == {number for number, line in enumerate(USER_CODE.split("\n"), 1) if "# wrong" in line}, found

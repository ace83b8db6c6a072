"""Find every message that can reach a report or a workbook, by reading the source.

The source writes plain English f-strings. This follows each argument of a call in `_SHOWN` back through variables,
constants, loops, parameters and helpers, and writes out every sentence that it can be, with a typed blank for each
value. `malariacube.report.language` says what the blanks mean.
"""

import ast
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from malariacube.report.language import BLANK, SENTENCE_END

_SHOWN: dict[str, tuple[int | str, ...]] = {
    "warn": (0,),
    "doubt": (0,),
    "note": (0,),
    "assume": (1,),
    "includes_error": (0,),
    "leaves_out_error": (0,),
    "Section": (0, 1, "paragraphs"),
    "Drawing": (0,),
    "Drawing.of": (0,),
    "SheetColumn": (0, 1),
    "Metric": (1, 2),
    "Card": (0, 2),
    "Change": (2, 3),
    "translate": (0,),
    "to_translate": (0,),
}
"""The arguments that a reader is shown, by the name of what is called."""
_SHOWN_KEYWORDS = {"warnings", "assumptions", "further_errors"}
"""Lists with these names are shown, whatever call is given them."""
_FIGURE_KEYWORDS = {"xlabel", "ylabel", "label", "title"}
_NUMBER_FUNCTIONS = {"number", "count"}
_SAME_ITEMS = {"list", "tuple", "set", "sorted", "reversed", "str", "printable", "redact", "to_translate"}
_NOT_IN_A_REPORT = (
    "malariacube/cli/",
    "malariacube/api/",
    "malariacube/analysis/",
    "malariacube/readers/draft/",
    "malariacube/readers/tables/outside.py",
    "malariacube/features/transmission/",
    "malariacube/store/catalogue.py",
    "malariacube/features/months/from_table.py",
    "malariacube/report/language.py",
)
"""What these say goes to a terminal, or to the page of another command."""

_SENTENCES_NOT_IN_A_REPORT = re.compile(r"runtime/|store/(?!headline)|sources/draft|schemas/errors|report/gather")
"""The GATHER checklist's answers are for a journal, and hold the authors' own text, so they stay in English."""
_COMPLETED = {"malariacube/sources/": "{{text}} {}.", "malariacube/features/months/": "{{text}}: {}"}
"""How the warnings that begin in lower case there are shown: after the address of a source, or a file's name."""
_HOLDS_A_PHRASE = re.compile(
    r"(\w+\.)?plan|.*\.label\(.*\)|caption|claim|rule\.words|outcome|meaning|measure|row\.(when|what|where)"
    r"|self\._units\[name\]|calendar\.describe\(year\)|'; '\.join\(gaps\)|some\(shown, between='; '\)"
    r"|some\(by_(name|code|words)\b.*|name\.removeprefix\('population_'\).*"
)
"""Expressions that cannot be followed, but give the project's words. terms.txt lists those words."""
_RUN_OF_BLANKS = re.compile(r"(\{text\})\1+|(\{phrase\})(?:, \2)+")
_HOLDS_A_YEAR = re.compile(r"(\w+\.)?year|\w+\['year'\]")

TEXT = "{text}"
YEAR = "{year}"
NAMES = "{names}"
NUMBER = "{n}"
MONTH = "{month}"
PHRASE = "{phrase}"
_FORMAT_FIELDS = {"{units}": NAMES, "{meaning}": PHRASE, "{name}": TEXT, "{year}": TEXT}
"""What a plain string's own braces stand for."""
Function = ast.FunctionDef | ast.Lambda


@dataclass(frozen=True)
class Items:
    """A list, a tuple or a dict, as the values that each of its places may hold."""

    places: tuple["Values", ...]
    keys: tuple["Values", ...] | None = None


Values = frozenset[str | Items]
Arguments = dict[ast.arg, Values]
_UNKNOWN: Values = frozenset({TEXT})


def find_messages(root: Path) -> dict[str, set[str]]:
    """Each message, with the files that show it."""
    source = Source(root)
    messages = defaultdict(set)
    for path, tree in source.files.items():
        if any(part in path for part in _NOT_IN_A_REPORT):
            continue
        sentences = () if _SENTENCES_NOT_IN_A_REPORT.search(path) else _sentences(tree)
        for argument in (*_shown_arguments(tree), *sentences):
            source.phrases = set()
            texts = _texts(source.values(argument, {})) | source.phrases
            for sentence in {sentence for text in texts for sentence in SENTENCE_END.split(text.strip())}:
                if _is_a_message(sentence):
                    messages[_numbered(_completed(sentence, path))].add(path)
    return messages


def _is_a_message(text: str) -> bool:
    if re.fullmatch(r"\{phrase\}\.?|\{n\} \{text\}|\{text\} [A-Z][a-z]+ .*", text):
        return False
    return _has_words(text) or PHRASE in text or NUMBER in text


def _completed(sentence: str, path: str) -> str:
    """As it is shown, but for a block's name in the place of a file's."""
    for folder, form in _COMPLETED.items():
        if path.startswith(folder) and sentence[:1].islower() and form.format(sentence).endswith("."):
            return form.format(sentence)
    return re.sub(r"^`\[\w+\]`: ", f"{TEXT}: ", sentence)


def _shown_arguments(tree: ast.Module) -> Iterator[ast.expr]:
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    draws = any(_called(call) in ("new_figure", "outline_figure") for call in calls)
    for call in calls:
        dotted = ast.unparse(call.func)
        places = _SHOWN.get(dotted) or _SHOWN.get(_called(call), ())
        if re.search(r"(warnings|assumptions)\.(append|extend)$", dotted):
            places = (0,)
        elif re.search(r"(journal|warnings)\.", dotted):
            continue
        keywords = {*places, *_SHOWN_KEYWORDS, *(_FIGURE_KEYWORDS if draws else ())}
        yield from (argument for place, argument in enumerate(call.args) if place in places)
        yield from (keyword.value for keyword in call.keywords if keyword.arg in keywords)


def _sentences(parent: ast.AST) -> Iterator[ast.expr]:
    """Texts of whole sentences, which may be shown by a way too long to follow. No error or docstring is."""
    for node in ast.iter_child_nodes(parent):
        match node:
            case ast.Raise() | ast.Expr(ast.Constant()) | ast.ClassDef(bases=[ast.Name("RunError" | "InputError")]):
                continue
            case ast.Constant(str(text)) | ast.JoinedStr([*_, ast.Constant(str(text))]) if text.endswith("."):
                if re.search(r"[a-z]+ [a-z]+", ast.unparse(node)):
                    yield node
            case ast.JoinedStr([*_, ast.Constant(str(text)), ast.FormattedValue()]) if text.endswith(". "):
                yield node
            case ast.JoinedStr():
                continue
            case _:
                yield from _sentences(node)


def _called(call: ast.Call) -> str:
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def _has_words(text: str) -> bool:
    return bool(re.search(r"[A-Za-z]{2}", re.sub(r"`[^`]*`|P\. (falciparum|vivax)", "", BLANK.sub("", text))))


def _numbered(text: str) -> str:
    """The second blank of a kind is `{text2}`, so that a translation can reorder them."""
    seen: dict[str, int] = defaultdict(int)

    def number(blank: re.Match[str]) -> str:
        seen[blank[1]] += 1
        return blank[0] if seen[blank[1]] == 1 else f"{{{blank[1]}{seen[blank[1]]}}}"

    return BLANK.sub(number, text)


def _union(choices: Iterable[Values]) -> Values:
    return frozenset().union(*choices)


def _one_of(values: Iterable[str | Items]) -> Values:
    """A list whose items are any of these."""
    return frozenset({Items((frozenset(values),))})


def _items(values: Values) -> Values:
    """What a loop over these gives."""
    return _union(_union(one.keys or one.places) if isinstance(one, Items) else _cell(one) for one in values)


def _cell(text: str) -> Values:
    """A text that is indexed or looped over is a pandas column of such texts."""
    return frozenset({text}) if TEXT in text and _has_words(text) else _UNKNOWN


def _looked_up(values: Values, place: object = None) -> Values:
    def held(one: Items) -> Values:
        is_exact = isinstance(place, int) and one.keys is None and 1 < len(one.places) > abs(place)
        return one.places[place] if is_exact else _union(one.places)  # type: ignore[call-overload]

    return _union(held(one) if isinstance(one, Items) else _cell(one) for one in values)


def _texts(values: Values) -> set[str]:
    return {text for one in values for text in ([one] if isinstance(one, str) else _texts(_items(frozenset({one}))))}


def _is_plain(text: str) -> bool:
    """Whether it has nothing to translate."""
    return not _has_words(text) and set(BLANK.findall(text)) <= {"text", "year"}


def _joined(parts: Iterable[Iterable[str]]) -> Values:
    return frozenset(_RUN_OF_BLANKS.sub(lambda run: run[1] or run[2], "".join(choice)) for choice in product(*parts))


class Source:
    """The project's modules, and what their expressions may be. Every branch is taken to be possible."""

    def __init__(self, root: Path) -> None:
        paths = [path for top in ("malariacube", "flows", "tasks", "schemas") for path in (root / top).rglob("*.py")]
        self.files = {path.relative_to(root).as_posix(): ast.parse(path.read_bytes()) for path in sorted(paths)}
        self.phrases: set[str] = set()
        """What the `{phrase}` blanks met so far may hold."""
        self._parents: dict[ast.AST, ast.AST] = {}
        self._calls = defaultdict(list)
        self._methods = defaultdict(list)
        self._bindings: dict[tuple[ast.AST, str], list[ast.AST]] = defaultdict(list)
        self._open: list[ast.AST] = []
        for tree in self.files.values():
            self._index(tree, tree)

    def _index(self, parent: ast.AST, scope: ast.AST) -> None:
        for node in ast.iter_child_nodes(parent):
            self._parents[node] = parent
            match node:
                case ast.Call(func=ast.Attribute(value=ast.Name(name), attr="append" | "extend" | "add")):
                    self._bindings[scope, name].append(node)
                case ast.Call(func=ast.Attribute(value=ast.Subscript(ast.Name(name)), attr="append")):
                    self._bindings[scope, name].append(node)
                case ast.Call(func=ast.Attribute(value=ast.IfExp(_, ast.Name(one), ast.Name(other)), attr="append")):
                    self._bindings[scope, one].append(node)
                    self._bindings[scope, other].append(node)
                case ast.Subscript(ast.Name(name), _, ast.Store()):
                    self._bindings[scope, name].append(node)
                case ast.Call():
                    self._calls[_called(node)].append(node)
                case ast.FunctionDef() if isinstance(parent, ast.ClassDef):
                    self._methods[node.name].append(node)
                case ast.FunctionDef(name=name) | ast.Name(name, ast.Store()) | ast.arg(name) | ast.alias(name):
                    self._bindings[scope, name].append(node)
            self._index(node, node if isinstance(node, Function | ast.ClassDef) else scope)

    def _around(self, node: ast.AST) -> Iterator[ast.AST]:
        while node in self._parents:
            node = self._parents[node]
            yield node

    def _binders(self, name: str, node: ast.AST) -> list[ast.AST]:
        """What gives the name its value at the node: the nearest loop over it, or all that set it in its scope."""
        for outer in self._around(node):
            loops = [outer] if isinstance(outer, ast.For) else getattr(outer, "generators", [])
            targets = [part for loop in loops for part in ast.walk(loop.target) if getattr(part, "id", "") == name]
            binders = targets or self._bindings.get((outer, name), [])
            if binders and not isinstance(outer, ast.ClassDef):
                return [origin for binder in binders for origin in self._imported(binder)]
        return []

    def _imported(self, binder: ast.AST) -> list[ast.AST]:
        if not isinstance(binder, ast.alias):
            return [binder]
        module = (getattr(self._parents[binder], "module", None) or "").replace(".", "/")
        for path in (module, module.removeprefix("malariacube/")):
            if tree := self.files.get(f"{path}.py") or self.files.get(f"{path}/__init__.py"):
                return [origin for inner in self._bindings[tree, binder.name] for origin in self._imported(inner)]
        return []

    def _functions(self, node: ast.expr) -> list[ast.FunctionDef]:
        """A method is known if it is the class's own, or if no other class has one of its name."""
        if isinstance(node, ast.Name):
            return [binder for binder in self._binders(node.id, node) if isinstance(binder, ast.FunctionDef)]
        methods = self._methods.get(getattr(node, "attr", ""), [])
        if ast.unparse(node).startswith("self."):
            methods = [method for method in methods if self._parents[method] in self._around(node)] or methods
        return methods if len(methods) == 1 else []

    def values(self, node: ast.AST, given: Arguments) -> Values:
        if node in self._open:
            return frozenset()
        self._open.append(node)
        try:
            return self._evaluate(node, given)
        finally:
            self._open.pop()

    def _evaluate(self, node: ast.AST, given: Arguments) -> Values:
        match node:
            case ast.Constant(str(text)):
                return frozenset({re.sub(r"\{\w+\}", lambda field: _FORMAT_FIELDS.get(field[0], field[0]), text)})
            case ast.Constant(None):
                return frozenset()
            case ast.JoinedStr(parts):
                return _joined(_texts(self.values(part, given)) for part in parts)
            case ast.FormattedValue():
                return self._formatted(node, given)
            case ast.IfExp(_, first, second):
                return self.values(first, given) | self.values(second, given)
            case ast.BoolOp(operator, choices):
                return _union(self.values(one, given) for one in choices[-1 if isinstance(operator, ast.And) else 0 :])
            case ast.BinOp(left, ast.Add() | ast.BitOr(), right):
                return self._sum(self.values(left, given), self.values(right, given))
            case ast.BinOp(ast.Constant(str()) | ast.JoinedStr() | ast.List() as repeated, ast.Mult()):
                return self.values(repeated, given) | ({""} if not isinstance(repeated, ast.List) else set())
            case ast.List(items) | ast.Tuple(items) | ast.Set(items):
                return frozenset({Items(tuple(self.values(item, given) for item in items))})
            case ast.Dict(keys, items):
                named = tuple(self.values(key, given) if key else _UNKNOWN for key in keys)
                return frozenset({Items(tuple(self.values(item, given) for item in items), named)})
            case ast.DictComp(key, item):
                return frozenset({Items((self.values(item, given),), (self.values(key, given),))})
            case ast.ListComp(item) | ast.GeneratorExp(item) | ast.SetComp(item):
                return _one_of(self.values(item, given))
            case ast.Starred(items):
                return _items(self.values(items, given))
            case ast.NamedExpr(_, value):
                return self.values(value, given)
            case ast.Subscript(whole, index):
                return self._subscript(whole, index, given)
            case ast.Name(name, ast.Load()):
                return self._variable(self._binders(name, node), given)
            case ast.Attribute(owner, "label" | "unit") if re.search("metric|whole|rate|describe", ast.unparse(owner)):
                return frozenset({PHRASE})
            case ast.Attribute():
                properties = [method for method in self._functions(node) if method.decorator_list]
                return self._returned(properties[0], given) if properties else _UNKNOWN
            case ast.Call():
                return self._call(node, given)
        return _UNKNOWN

    def _formatted(self, node: ast.FormattedValue, given: Arguments) -> Values:
        expression = ast.unparse(node.value)
        if node.conversion == ord("r") or self._is_in_backticks(node):
            return _UNKNOWN
        if _HOLDS_A_YEAR.fullmatch(expression):
            return frozenset({YEAR})
        if node.format_spec:
            return _UNKNOWN if re.search("%[YH]|02", ast.unparse(node.format_spec)) else frozenset({NUMBER})
        texts = _texts(self.values(node.value, given)) or {TEXT}
        if texts & {TEXT, NAMES} and _HOLDS_A_PHRASE.fullmatch(expression):
            return frozenset({PHRASE})
        return frozenset(TEXT if _is_plain(text) and TEXT in text else text for text in texts)

    def _is_in_backticks(self, node: ast.FormattedValue) -> bool:
        parts = self._parents[node].values  # type: ignore[attr-defined]
        return sum(part.value.count("`") for part in parts[: parts.index(node)] if isinstance(part, ast.Constant)) % 2

    def _sum(self, left: Values, right: Values) -> Values:
        if any(isinstance(one, Items) for one in left | right):
            return frozenset(one for one in left | right if isinstance(one, Items))
        return _joined([_texts(left), _texts(right)])

    def _subscript(self, whole: ast.expr, index: ast.expr, given: Arguments) -> Values:
        if ast.unparse(whole).startswith("calendar.month_"):
            return frozenset({MONTH})
        if ast.unparse(whole) == "SPECIES_NAMES":
            return _UNKNOWN
        values = self.values(whole, given)
        return values if isinstance(index, ast.Slice) else _looked_up(values, getattr(index, "value", None))

    def _variable(self, binders: list[ast.AST], given: Arguments) -> Values:
        values: Values = frozenset()
        for binder in binders:
            if isinstance(change := self._parents[binder], ast.AugAssign) and isinstance(binder, ast.Name):
                values |= self._sum(values, self.values(change.value, given))
            elif isinstance(binder, ast.Call):
                added = self.values(binder.args[0], given)
                if isinstance(binder.func.value, ast.Subscript):  # type: ignore[attr-defined]
                    added = _one_of(added)
                values |= added if _called(binder) == "extend" else _one_of(added)
            elif isinstance(binder, ast.Subscript):
                values |= {Items((self._assigned(binder, given),), (self.values(binder.slice, given),))}
            elif isinstance(binder, ast.arg):
                values |= given[binder] if binder in given else self._passed(binder)
            else:
                values |= self._assigned(binder, given)
        return values if binders else _UNKNOWN

    def _assigned(self, target: ast.AST, given: Arguments) -> Values:
        match self._parents[target]:
            case ast.Assign(value=value) | ast.AnnAssign(value=value) | ast.NamedExpr(value=value) if value:
                return self.values(value, given)
            case ast.For(iter=items) | ast.comprehension(iter=items):
                return _items(self.values(items, given))
            case ast.Tuple(targets) | ast.List(targets) as whole:
                return _looked_up(self._assigned(whole, given), targets.index(target))  # type: ignore[arg-type]
        return _UNKNOWN

    def _passed(self, parameter: ast.arg) -> Values:
        """All that the function's callers give it."""
        function = self._parents[self._parents[parameter]]
        if (name := getattr(function, "name", "")) in _SHOWN:
            return frozenset({PHRASE}) if parameter.arg == "statement" else _UNKNOWN
        calls = self._calls[name]
        calls = [call for call in calls if function in self._functions(call.func)]
        arguments = [self._arguments(function, call).get(parameter) for call in calls]  # type: ignore[arg-type]
        return _union(self.values(argument, {}) for argument in arguments if argument) or _UNKNOWN

    def _arguments(self, function: ast.FunctionDef, call: ast.Call) -> dict[ast.arg, ast.expr]:
        signature = function.args
        positional = [parameter for parameter in signature.args if parameter.arg not in ("self", "cls")]
        keywords = {keyword.arg: keyword.value for keyword in call.keywords}
        return (
            dict(zip(reversed(positional), reversed(signature.defaults), strict=False))
            | {name: value for name, value in zip(signature.kwonlyargs, signature.kw_defaults, strict=True) if value}
            | dict(zip(positional, call.args, strict=False))
            | {name: keywords[name.arg] for name in (*positional, *signature.kwonlyargs) if name.arg in keywords}
        )

    def _call(self, call: ast.Call, given: Arguments) -> Values:
        name = _called(call)
        if isinstance(call.func, ast.Name):
            if name in _NUMBER_FUNCTIONS:
                return frozenset({NUMBER})
            if name == "percent":
                return frozenset({PHRASE})
            if name == "some":
                return self._listed(call.args[0], given, NAMES)
            if name == "zip":
                return _one_of([Items(tuple(_items(self.values(argument, given)) for argument in call.args))])
            if name in _SAME_ITEMS and call.args:
                return self.values(call.args[0], given)
        if isinstance(call.func, ast.Attribute):
            owner = call.func.value
            if name == "join" and isinstance(owner, ast.Constant):
                return self._listed(call.args[0], given, TEXT)
            if name in ("get", "setdefault"):
                return self._subscript(owner, call, given) | _union(self.values(one, given) for one in call.args[1:])
            if name in ("items", "values", "lower", "capitalize", "strip", "rstrip", "removesuffix"):
                return _union(self._changed(one, name) for one in self.values(owner, given))
        for function in self._functions(call.func):
            if re.search(r"\bstr\b", ast.unparse(function.returns or function.args)):
                passed = {name: self.values(value, given) for name, value in self._arguments(function, call).items()}
                return self._returned(function, given | passed)
        return _UNKNOWN

    def _changed(self, value: str | Items, method: str) -> Values:
        if isinstance(value, str):
            return frozenset({value[:1].upper() + value[1:] if method == "capitalize" else value})
        if method == "items" and value.keys is not None:
            return _one_of(Items(pair) for pair in zip(value.keys, value.places, strict=True))
        return _one_of(_union(value.places))

    def _listed(self, items: ast.expr, given: Arguments, plain: str) -> Values:
        texts = _texts(_items(self.values(items, given)))
        if all(_is_plain(text) or text.isidentifier() for text in texts):  # such as the names of columns
            return frozenset({plain})
        self.phrases |= texts
        return frozenset({"" if all(text.endswith(".") for text in texts) else PHRASE})  # sentences stand alone

    def _returned(self, function: ast.FunctionDef, given: Arguments) -> Values:
        if not re.search(r"\bstr\b", ast.unparse(function.returns or function.args)):
            return _UNKNOWN
        values: Values = frozenset()
        for node in ast.walk(function):
            if isinstance(node, ast.Return | ast.Yield | ast.YieldFrom) and node.value:
                scope = next(outer for outer in self._around(node) if isinstance(outer, Function))
                if scope is function:
                    returned = self.values(node.value, given)
                    values |= _one_of(returned) if isinstance(node, ast.Yield) else returned
        return values

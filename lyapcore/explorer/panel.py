"""The explorer's controls, and the thread that answers them."""

import html
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import ipywidgets as widgets
from numpy.typing import ArrayLike

import lyapcore.systems as systems
from lyapcore.arguments import coordinates
from lyapcore.bounds.cost import Cost
from lyapcore.bounds.interface import estimate_cost
from lyapcore.bounds.settings import CELLS, METHODS, SHIFTED
from lyapcore.dynamics.stepper import as_point
from lyapcore.errors import LyapcoreError
from lyapcore.explorer.comparison import Comparison, caption_of, compare
from lyapcore.model.system import System, check_system
from lyapcore.plots import as_png, use_style
from lyapcore.progress import watched
from lyapcore.regions import fitting

PATIENCE = 3.0
"""A solve that is expected to take more seconds than this waits for a click."""
SHIFTED_SOLVES = 6
"""About how many values of B the shifted method tries when its bound is not sharp."""


def explore(system: System | None = None, *, around: ArrayLike | None = None) -> widgets.Widget:
    """Controls for a bound on M_k, with the attractor, the witness and the gap, for Jupyter.

    The menu holds the example systems, after `system` if one is given. This sets the figure style.
    A point in the box "around", which `around` fills at first, asks about a set around its
    attractor: a cover of cells, or a fitted region.

    >>> panel = lc.explore(lc.ODE("x' = x - x^3"))  # in Jupyter, show it by: panel
    """
    if system is not None:
        check_system(system)
    use_style()
    examples = ["lorenz", "duffing", "van_der_pol", "rossler", "henon_heiles", "triaxial"]
    examples += ["pendulum", "food_chain"]
    menu = ([system] if system else []) + [getattr(systems, name)() for name in examples]
    return Explorer(
        menu, () if around is None else as_point(menu[0], around)[: menu[0].dimension].tolist()
    )


class _Superseded(Exception):
    """Ends work on a question that the controls no longer ask."""


class Explorer(widgets.VBox):
    """Each change of a control clears the page and asks a new question, in a thread of its own.

    Only the latest question may write on the page. Older ones end when they next try to.
    """

    def __init__(self, menu: list[System], point: Sequence[float] = ()) -> None:
        self._menu, self._points = menu, [point or menu[0].around, *(s.around for s in menu[1:])]
        names = [(system.name or "Your system", i) for i, system in enumerate(menu)]
        self.system = widgets.Dropdown(options=names, description="system")
        self.parameters = widgets.VBox()
        self.around = widgets.Text(
            description="around", placeholder="a point, such as 1, 1, 0", continuous_update=False
        )
        self.k = _slider("k", value=1, min=1)
        self.method = widgets.Dropdown(options=METHODS, description="method")
        self.degree = _slider("degree", value=2, max=10)
        self.tangent_degree = _slider("tangent degree", value=2, max=8, step=2)
        self.equations, self.answer, self.status = widgets.HTMLMath(), _text(), _text()
        self.picture = widgets.Image(layout={"display": "none", "width": "500px"})
        self.solve = widgets.Button(description="Solve", layout={"display": "none"})
        options = [self.k, self.method, self.degree, self.tangent_degree]
        controls = widgets.VBox(
            [self.system, self.parameters, self.around, *options], layout={"margin": "0 2em 0 0"}
        )
        page = widgets.VBox([self.answer, self.status, self.solve, self.picture])
        top = widgets.HBox([controls, self.equations], layout={"flex_flow": "row wrap"})
        super().__init__([top, page])

        self._question, self._loading, self._setback = 0, False, ""
        self._writing, self._working = threading.RLock(), threading.Lock()
        self.system.observe(self._load, "value")
        self.around.observe(self._move, "value")
        for control in options:
            control.observe(self._ask, "value")
        self.solve.on_click(lambda _: self._ask(confirmed=True))
        self._load()

    def wait(self) -> None:
        """Return when the latest question has been answered."""
        self._thread.join()

    def __repr__(self) -> str:
        return "<Explorer: run this cell in JupyterLab to use the controls>"

    def _load(self, _: object = None) -> None:
        system = self._menu[self.system.value]
        for old in self.parameters.children:
            old.close()
        self.parameters.children = [
            widgets.Text(_spelt(value), description=name, continuous_update=False)
            for name, value in system.parameters.items()
        ]
        for box in self.parameters.children:
            box.observe(self._ask, "value")
        self._loading = True
        self.around.value = ", ".join(map(str, self._points[self.system.value]))
        self.k.max, self._loading = system.dimension, False
        self._move()

    def _move(self, _: object = None) -> None:
        """Offer the methods that suit the system and the point. A first point selects cells."""
        if self._loading:
            return
        methods = self._menu[self.system.value].law.methods
        methods = (CELLS, *methods) if self.around.value.strip() else methods
        if self.method.options != methods:
            self._loading = True
            self.method.options, self.tangent_degree.value = methods, 2
            self.method.value, self._loading = methods[0], False
        self._ask()

    def _ask(self, _: object = None, *, confirmed: bool = False) -> None:
        if self._loading:
            return
        self.degree.disabled = self.method.value == CELLS
        self.tangent_degree.disabled = self.method.value != "sphere"
        with self._writing:
            self._question += 1
            self.answer.value, self.equations.value, self.status.value = "", "", "Working…"
            self.picture.layout.display = self.solve.layout.display = "none"
        system = self._menu[self.system.value]
        values = {box.description: box.value for box in self.parameters.children}
        names = ("k", "method", "degree", "tangent_degree")
        options = {name: getattr(self, name).value for name in names}
        arguments = (self._question, system, values, self.around.value, options, confirmed)
        self._thread = threading.Thread(target=self._work, args=arguments, daemon=True)
        self._thread.start()

    def _work(self, question: int, *asked: Any) -> None:
        def write(widget: widgets.Widget, value: object, trait: str = "value") -> None:
            with self._writing:
                if question != self._question:
                    raise _Superseded
                setattr(widget, trait, value)

        with self._working:
            try:
                self._reply(write, *asked)
            except Exception as error:  # In a thread, nobody would see it otherwise.
                kind = "Error" if isinstance(error, LyapcoreError) else type(error).__name__
                with self._writing:
                    if question == self._question:
                        self.status.value = (
                            f'<pre role="alert" style="white-space: pre-wrap; line-height: 1.4">'
                            f"<b>{kind}:</b> {html.escape(str(error))}</pre>"
                        )

    def _reply(
        self,
        write: Callable[..., None],
        system: System,
        values: dict[str, str],
        point: str,
        options: Mapping[str, Any],
        confirmed: bool,
    ) -> None:
        system = system.with_parameters(**values)
        write(self.equations, html.escape(system._repr_latex_()))

        def progress(line: str) -> None:
            write(self.status, f"Working: {html.escape(line)}")

        if point.strip():
            with watched(progress):
                system = _fitted(system, point)
        if options["method"] == CELLS:
            k = options["k"]
            if not confirmed:  # A click asks for the program, after cells gave nothing.
                found = compare(system, k, method=CELLS, progress=progress)
                if found.bound.certificate:
                    self._show(write, found)
                    return
                self._setback = f"Cells gave no bound. {found.bound.reason}"
            options = {"k": k, "method": system.law.methods[0], "degree": 2, "tangent_degree": 2}
        else:
            self._setback = ""
        cost = estimate_cost(system, **options)
        seconds = cost.seconds * (SHIFTED_SOLVES if options["method"] in SHIFTED else 1)
        if seconds > PATIENCE and not confirmed:
            caption = html.escape(caption_of(system, **options))
            warning = f"{html.escape(self._setback)} {_warning(cost, seconds)}".strip()
            write(self.status, f"<i>{caption}</i><br>{warning}")
            write(self.solve.layout, None, "display")
            return
        found = compare(system, **options, progress=progress)
        self._show(write, replace(found, remark=self._setback))

    def _show(self, write: Callable[..., None], found: Comparison) -> None:
        write(self.answer, found._repr_html_())
        write(self.picture, as_png(found.plot, (5.5, 3.8), 140))
        write(self.picture.layout, None, "display")
        write(self.status, "")


@lru_cache(maxsize=8)
def _fitted(system: System, point: str) -> System:
    return fitting.around(system, coordinates(point))


def _slider(name: str, **range_: int) -> widgets.IntSlider:
    style = {"description_width": "initial"} if " " in name else {}
    return widgets.IntSlider(description=name, continuous_update=False, style=style, **range_)


def _text() -> widgets.HTML:
    return widgets.HTML(layout={"max_width": "48em"})


def _spelt(value: Fraction) -> str:
    """Exactly: as a decimal if a short one will do."""
    short = value.denominator > 1 and 10**6 % value.denominator == 0 and abs(value) < 10**6
    return f"{float(value):.6f}".rstrip("0") if short else str(value)


def _warning(cost: Cost, seconds: float) -> str:
    scales = [("hours", 3600), ("minutes", 60), ("seconds", 1)]
    unit, length = next((s for s in scales if seconds >= 2 * s[1]), scales[-1])
    memory = f"{cost.memory / 1e9:,.1f} GB" if cost.memory > 1e9 else f"{cost.memory / 1e6:.0f} MB"
    return (
        f"Expected cost: roughly {seconds / length:,.0f} {unit} in the solver and {memory}, for "
        f"{cost.rows:,} rows. Click Solve to start; changing any control stops it."
    )

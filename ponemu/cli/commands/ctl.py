"""`ponemu ctl`: steering a network that was started with --live."""

import json
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer
from typer.core import TyperGroup

from ponemu.cli import run_options as options
from ponemu.errors import InputError
from ponemu.rpc.endpoint import endpoint_from

if TYPE_CHECKING:
    from ponemu.gateways.control.client import ControlClient

CONNECT_VARIABLE = "PONEMU_CONNECT"
PS_PER_MS = 10**9
ONU_ACTIONS = {
    "power_on": "Switch an ONU on.",
    "power_off": "Switch an ONU off.",
    "deactivate": "Have the OLT take an ONU's ID away. It joins again.",
    "disable": "Have the OLT stop an ONU until it is enabled.",
    "enable": "Have the OLT let a stopped ONU join again.",
}

OnuName: TypeAlias = Annotated[
    str, typer.Argument(metavar="ONU", help="A name, a serial number, a group, or * for all.")
]
Keys: TypeAlias = Annotated[
    list[str] | None,
    typer.Argument(metavar="[KEY=VALUE]...", help="As in a scenario, such as tx_iq.skew_ps=4."),
]
AsJson: TypeAlias = Annotated[bool, typer.Option("--json", help="Print JSON.")]


class InterspersedOptionsGroup(TyperGroup):
    """A command group that also takes its own options after the subcommand."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Move the group's own options to the front, and then parse as usual."""
        is_flag = {name: getattr(p, "is_flag", False) for p in self.params for name in p.opts}
        own, others, words = [], [], iter(args)
        for word in words:
            if word.partition("=")[0] not in is_flag:
                others.append(word)
            elif "=" in word or is_flag[word]:
                own.append(word)
            else:
                own += [word, next(words, "")]
        return super().parse_args(ctx, own + others)


def register(app: typer.Typer) -> None:
    """Add this module's commands to the application."""
    onu = typer.Typer(help="List, show, add, power and discipline ONUs.", no_args_is_help=True)
    onu.command("list")(list_onus)
    onu.command()(show)
    onu.command()(add)
    for action, help_text in ONU_ACTIONS.items():
        onu.command(action.replace("_", "-"), help=help_text)(_onu_action(action))
    ctl = typer.Typer(cls=InterspersedOptionsGroup, callback=connect_to, no_args_is_help=True)
    ctl.add_typer(onu, name="onu")
    for command in (status, pause, step, resume, inject, events, stop):
        ctl.command()(command)
    app.add_typer(ctl, name="ctl")


def connect_to(
    context: typer.Context,
    connect: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", envvar=CONNECT_VARIABLE, help="Where the plant listens."),
    ] = None,
    attach_timeout: options.AttachTimeout = 10.0,
    tls_ca: options.TlsCa = None,
    token_file: options.TokenFile = None,
    insecure: options.Insecure = False,
) -> None:
    """Steer a network that was started with --live."""

    def client() -> "ControlClient":
        from ponemu.gateways.control.client import ControlClient

        if not connect:
            raise InputError(
                f"give --connect HOST:PORT, or set {CONNECT_VARIABLE}, "
                "to the address that `ponemu run --live` printed"
            )
        return ControlClient(endpoint_from(connect, token_file, insecure, tls_ca), attach_timeout)

    context.obj = client


def status(context: typer.Context, as_json: AsJson = False) -> None:
    """Show the emulated time, and how many ONUs are in operation."""
    _print_status(context.obj().call("GetStatus"), as_json)


def pause(context: typer.Context, as_json: AsJson = False) -> None:
    """Hold emulated time still."""
    _print_status(context.obj().call("Pause"), as_json)


def step(
    context: typer.Context,
    ms: Annotated[float, typer.Argument(metavar="[MS]", help="Default: one frame.")] = 0.125,
    as_json: AsJson = False,
) -> None:
    """Advance this much emulated time, and stay paused."""
    if not (math.isfinite(ms) and 0 <= ms * PS_PER_MS < 2**63):
        raise InputError(f"cannot step by {ms:g} ms")
    _print_status(context.obj().call("Advance", duration_ps=round(ms * PS_PER_MS)), as_json)


def resume(context: typer.Context, as_json: AsJson = False) -> None:
    """Let emulated time run."""
    _print_status(context.obj().call("Resume"), as_json)


def stop(context: typer.Context) -> None:
    """End the run, which then writes its results."""
    typer.echo(f"stopped at {context.obj().call('Stop').time_ps / PS_PER_MS:.3f} ms")


def inject(
    context: typer.Context,
    action: Annotated[str, typer.Argument(metavar="ACTION", help="Such as cut_fibre.")],
    keys: Keys = None,
) -> None:
    """Make any event of a scenario happen.

    For example: inject temperature onu=north change_k=-5
    """
    _print_injected(context.obj().call("Inject", action=action, keys_json=_keys_json(keys)), action)


def events(
    context: typer.Context,
    event: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only these, such as state.")
    ] = None,
    node: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only from these nodes or groups.")
    ] = None,
    count: Annotated[int | None, typer.Option(metavar="N", min=1, help="End after N.")] = None,
    as_json: AsJson = False,
) -> None:
    """Follow the events from now on."""
    from ponemu.scripting.event_log import event_line

    left = count or math.inf

    def show_event(logged: Any) -> bool:
        nonlocal left
        fields = json.loads(logged.json)
        envelope = fields.pop("time_ps"), fields.pop("node"), fields.pop("event")
        typer.echo(logged.json if as_json else event_line(*envelope, fields))
        left -= 1
        return left > 0

    context.obj().follow(event or [], node or [], show_event)


def list_onus(context: typer.Context, as_json: AsJson = False) -> None:
    """Show each ONU's state."""
    _print_onus(context.obj().call("ListOnus").onus, as_json)


def show(context: typer.Context, onu: OnuName, as_json: AsJson = False) -> None:
    """Show all that is known of one ONU, as in result.json."""
    found = context.obj().call("GetOnu", onu=onu)
    entry = {"name": found.name, **json.loads(found.result_json)}
    typer.echo(json.dumps(entry, indent=None if as_json else 2, ensure_ascii=as_json))


def add(
    context: typer.Context,
    name: Annotated[str, typer.Argument(metavar="NAME")],
    keys: Keys = None,
    as_json: AsJson = False,
) -> None:
    """Add an ONU or a group and power it on, such as: add west drop_km=7"""
    _print_onus(context.obj().call("AddOnu", name=name, keys_json=_keys_json(keys)).onus, as_json)


def _onu_action(action: str) -> Callable[[typer.Context, str], None]:
    def act(context: typer.Context, onu: OnuName) -> None:
        _print_injected(context.obj().call("Inject", action=action, onu=onu), f"{onu}: {action}")

    return act


def _keys_json(settings: list[str] | None) -> str:
    from ponemu.scenario.reading.overrides import override, parse_setting
    from ponemu.scenario.reading.source import PlacedDict

    keys = PlacedDict("ctl")
    for setting in settings or []:
        if "=" not in setting:
            raise InputError(f"{setting}: should be KEY=VALUE, like drop_km=7")
        key, value = parse_setting(setting)
        override(keys, key, value, key)
    return json.dumps(keys, default=str)


def _print_status(reply: Any, as_json: bool) -> None:
    if as_json:
        names = reply.DESCRIPTOR.fields_by_name
        typer.echo(json.dumps({name: getattr(reply, name) for name in names}))
        return
    typer.echo(
        f"{reply.name} ({reply.profile}): {'paused' if reply.paused else 'running'} at "
        f"{reply.time_ps / PS_PER_MS:.3f} ms, {reply.onus_operating} of {reply.onus} ONUs operating"
    )


def _print_injected(reply: Any, what: str) -> None:
    when = ", once it is stepped or resumed" if reply.paused else ""
    typer.echo(f"{what} at {reply.time_ps / PS_PER_MS:.3f} ms{when}")


def _print_onus(onus: Any, as_json: bool) -> None:
    if as_json:
        typer.echo(json.dumps({onu.name: json.loads(onu.result_json) for onu in onus}))
        return
    width = max([len("ONU"), *(len(onu.name) for onu in onus)])
    typer.echo(f"{'ONU':{width}}  {'serial':12}  {'state':12}  ID")
    for onu in onus:
        onu_id = onu.onu_id if onu.HasField("onu_id") else "-"
        typer.echo(f"{onu.name:{width}}  {onu.serial}  {onu.state:12}  {onu_id}")

"""A march in reverse mode, which gives the slopes in all its inputs for the cost of about two more marches.

The way out keeps a tape of each turn's state, and of what its phases read from the history. The way back does each
phase again from that alone, and transposes it. What is left is the history's own part. A reading's cotangents are
sources of heat that spreads the other way, toward expiry, and the masses' cotangents are what they feel of it. So they
go in a second `Field`, with positions and variances negated. That heat is the law of the paths on which no reset has
yet been made.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxreset._methods.integral.marching.field import Field
from jaxreset._methods.integral.marching.history import Probe, Reading
from jaxreset._methods.integral.marching.march import Known, March, Phase, State
from jaxreset._methods.integral.marching.masses import Masses
from jaxreset._methods.integral.marching.reward import Premiums
from jaxreset._methods.integral.marching.today import Marched, Today, Verdict
from jaxreset._numerics.batched import choose, if_any, while_loop
from jaxreset._numerics.loops import pulled_back, real_parts
from jaxreset._numerics.tape import Tape
from jaxreset._numerics.target import compact


def _bare(state: State) -> State:
    """Without the stores."""
    return state._replace(history=state.history._replace(field=None), premiums=None)


def _taped(march: March) -> tuple[State, Tape]:
    """The turns of a step that fails are taken off the tape again."""
    traced_once, start = jax.jit(lambda state: march.turn(state, takes_notes=True)), march.start()

    def is_going(carried: tuple[State, Tape, Array]) -> Array:
        return march.is_going(carried[0]) & (carried[1].count < march.limits.steps)

    def advance(carried: tuple[State, Tape, Array]) -> tuple[State, Tape, Array]:
        (old, tape, kept), going = carried, is_going(carried)
        new, notes = traced_once(old._replace(control=old.control._replace(turns=going * old.control.turns)))
        tape = tape.extended((_bare(old), notes), going)
        kept = jnp.where(new.place.steps > old.place.steps, tape.count, kept)
        return new, tape.cut(jnp.where(new.control.was_undone, kept, tape.count)), kept

    tape = Tape.empty((_bare(start), jax.eval_shape(traced_once, start)[1]), march.settings.room.steps)
    return while_loop(lambda carried: is_going(carried).any(), advance, (start, tape, tape.count))[:2]


class _Echo(NamedTuple):
    """The cotangents of all the readings that come later in the march."""

    field: Field
    slots: Array  # that are filled
    most: Array  # that its store has had to hold at once

    def with_sources(self, readings: tuple[Reading, ...], cotangents: Any, wanted: Array) -> "_Echo":
        parts = [
            Masses(
                0 * by.found[1] if by.found[0] is None else by.found[0],
                -seen.position,
                jnp.broadcast_to(-seen.variance, seen.position.shape),
                by.found[1],
            )
            for seen, by in zip(readings, cotangents, strict=True)
        ]
        sources = jnp.concatenate([jnp.stack(jax.tree.leaves(part)) for part in parts], axis=1)
        is_source, points = (sources[0] != 0) | (sources[3] != 0), self.field.near.shape[2]
        filling = -sources.shape[1] % points
        sources = jnp.pad(jnp.where(is_source, sources, 0), [(0, 0), (0, filling), (0, 0)])
        field, count, most = self
        for slot in jnp.split(sources, sources.shape[1] // points, axis=1):
            is_new = wanted & ((slot[0] != 0) | (slot[3] != 0)).any(axis=0)
            field, count = field.with_slot(count, Masses(*slot), is_new), count + is_new
        return _Echo(field, count, jnp.maximum(most, field.unfolded(count)))

    def felt_by(self, masses: Masses, wanted: Array, degree: int) -> Masses:
        """The cotangents of these masses."""
        sums = if_any(
            wanted, lambda: self.field.sums(self.slots * wanted, -masses.level, -masses.variance, range(3), degree)
        )
        found = Masses(sums[0], masses.mass * sums[1], -masses.mass * sums[2] / 2)
        return jax.tree.map(lambda x: jnp.where(wanted, x, 0), found)


class _Cotangents(NamedTuple):
    march: Any
    state: Any
    echo: _Echo


def _added(wanted: Array, total: Any, more: Any) -> Any:
    return jax.tree.map(lambda x, y: x + jnp.where(wanted, y, 0), total, more)


def _turn_back(march: March, record: Any, going: Array, by_premiums: Any, found: _Cotangents) -> _Cotangents:
    (state, notes), done = record, []
    state, now = state._replace(attempt=going), -state.place.variance
    for phase, known in zip(march.phases, notes, strict=True):

        def again(march: March, state: State, readings: Any, phase: Phase = phase, known: Known = known) -> Any:
            state, effects = phase(march, state, known._replace(readings=readings))
            return state, effects.masses, effects.entry

        with compact(True):
            (new, masses, premium), back = pulled_back(again, march, state, known.readings)
        done.append((back, known.readings, masses, premium, state, new))
        state = new

    by_march, by_state, echo = found
    by_state = by_state._replace(attempt=jax.tree.map(jnp.zeros_like, real_parts(state.attempt)))
    for back, readings, masses, premium, old, new in reversed(done):
        by_masses = masses and echo.felt_by(
            masses, going & (new.history.extent.slots > old.history.extent.slots), march.degree
        )
        by_entry = premium and by_premiums.entry(new.place.steps, going & (new.place.steps > old.place.steps))
        more, by_state, by_readings = back((by_state, by_masses, by_entry))
        by_march = _added(going, by_march, more)
        echo = echo.with_sources(readings, by_readings, going) if readings else echo
    field = echo.field.folded(echo.slots, echo.slots, now, march.settings.folding, going & march.limits.folds)
    return _Cotangents(by_march, choose(going, by_state, found.state), echo._replace(field=field))


@jax.custom_vjp
def value(march: March, position: Array) -> tuple[Premiums | None, Today]:
    """The premiums for the level above, and today's value. Of that, only the price can be differentiated."""
    state = march.run()
    return state.premiums, Marched.of(state, Verdict.of(march, state)).read(position, march.degree)


def _outward(march: March, position: Array) -> Any:
    state, tape = _taped(march)
    marched = Marched.of(state, Verdict.of(march, state))
    probe = Probe(marched.centre(position), marched.variance[None], position == position)
    kept = march, position, _bare(state), marched.verdict, state.history.reading(probe, march.degree), tape
    return (state.premiums, marched.read(position, march.degree)), kept


def _backward(kept: Any, cotangents: tuple[Any, Today]) -> tuple[March, Array]:
    (march, position, end, verdict, reading, tape), (by_premiums, by_today) = kept, cotangents

    def today(state: State, position: Array, reading: Reading) -> tuple[Array, Array]:
        marched = Marched.of(state._replace(history=state.history.recalling(reading)), verdict)
        return marched.read(position, march.degree)[:2]

    by_state, by_position, by_reading = pulled_back(today, end, position, reading)[1](by_today[:2])
    echo = _Echo(Field.empty(march.settings.room.echo, len(position), has_dipoles=True), *[0 * tape.count] * 2)
    echo, last = echo.with_sources((reading,), (by_reading,), position == position), tape.count.max() - 1

    def back(done: Array, found: _Cotangents) -> _Cotangents:
        number = tape.count - 1 - done
        return _turn_back(march, tape.read(number), number >= 0, by_premiums, found)

    blank = jax.tree.map(jnp.zeros_like, real_parts(march))
    found = lax.fori_loop(0, last + 1, back, _Cotangents(blank, by_state, echo))

    def start(march: March) -> tuple[State, Premiums | None]:
        return _bare(state := march.start()), state.premiums

    (more,) = pulled_back(start, march)[1]((found.state, by_premiums))
    has_room = found.echo.most <= march.settings.room.echo.slots
    return jax.tree.map(lambda x, y: jnp.where(has_room, x + y, jnp.nan), found.march, more), by_position


value.defvjp(_outward, _backward)

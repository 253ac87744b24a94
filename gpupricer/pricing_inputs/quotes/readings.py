"""What each trade reads from its smiles: today, and again once the market has moved."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged, Table, distinct
from gpupricer.european.diffusions import diffusion_sigmas
from gpupricer.european.lewis import Jumps
from gpupricer.market.loaders.quotes import PLACEHOLDER
from gpupricer.market.volatility.averages import Options
from gpupricer.market.volatility.smile_curves import SmileCurves
from gpupricer.market.volatility.smiles import Smiles
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.segments import mean_to_come

FALLING = 1e-9
"""Relative. A total variance that falls by less is level, but for the rounding of its sigmas."""


def effective_strikes(inputs: PricingInputs) -> Floats:
    """What the fixings to come must average to end at the money. NaN stands for the forward."""
    is_fixed = (inputs.floating_strike == 0) & (inputs.strike > 0) & (inputs.future_weight > 0)
    return inputs.strike / np.where(is_fixed, inputs.future_weight, np.nan)


class MovedSmiles(NamedTuple):
    curves: SmileCurves
    smile: Ints
    """Each reading's among them."""


@dataclass(frozen=True)
class Choices(Table):
    """A row for each trade and each smile that it reads, in order of trade and point."""

    smile: Ints
    point: Ints
    """The place, on the trade's curve of sigmas, of the one that it goes into."""
    share: Floats
    in_squares: Flags
    """Whether that sigma is a blend of squares, and not of sigmas."""
    follows: Flags
    """Whether it is of a later expiry than the one before, on the same trade and asset."""
    layout: Ragged
    smiles: Smiles
    on_futures: bool
    on_averages: bool

    @property
    def trade(self) -> Ints:
        return self.layout.owners

    @property
    def years(self) -> Floats:
        return self.smiles.variance_years[self.smile]

    @cached_property
    def points(self) -> Ragged:
        """The rows, by trade and point."""
        return Ragged.from_opens(np.diff(self.trade + 1j * self.point, prepend=-1) != 0)

    def windows(self) -> tuple[Ragged, Ints]:
        """For each row, the items of the smiles' windows whose mean is its smile's forward."""
        return self.smiles.windows.layout.select(self.smiles.window[self.smile])

    def window_forwards(self, inputs: PricingInputs) -> Floats:
        """Of those items. On one asset they are each trade's own."""
        (layout, items), windows = self.windows(), self.smiles.windows
        if self.on_futures:
            return windows.forwards[items]
        trade = self.trade[layout.owners]
        return inputs.spot[trade] * np.exp(inputs.log_growth(trade, windows.times[items]))

    def mean(self, of_windows: Floats) -> Floats:
        layout, items = self.windows()
        return layout.sum(self.smiles.windows.weights[items] * of_windows)

    def falls(self, sigma: Floats) -> Flags:
        """Whether the total variance under these is less than at the row before."""
        variance = sigma**2 * self.years
        return self.follows & (variance < (1 - FALLING) * np.roll(variance, 1))

    def levelled(self, sigma: Floats) -> Floats:
        """Raised wherever the total variance would fall."""
        sigma, years = np.nan_to_num(sigma), self.years
        while (falls := self.falls(sigma)).any():
            sigma = np.where(falls, np.sqrt(np.roll(sigma**2 * years, 1) / years), sigma)
        return sigma

    def blended(self, sigma: Floats) -> Floats:
        """For each of the `points`."""
        mean = self.points.sum(self.share * np.where(self.in_squares, sigma**2, sigma))
        return np.where(self.in_squares[self.points.starts], np.sqrt(mean), mean)


@dataclass(frozen=True)
class Readings(Choices):
    forward: Floats
    wanted: Floats
    """The k at which it would read, if the quotes reached that far."""
    by_mean: Flags
    """Whether that is of the strike over the trade's own mean forward, and not over the smile's."""
    k: Floats
    volatility: Floats
    sigma: Floats
    """NaN where the jumps leave none."""
    intensity: Floats
    parameters: Floats
    """Of those jumps."""

    @classmethod
    def of(cls, choices: Choices, inputs: PricingInputs) -> "Readings":
        forward, unread = choices.mean(choices.window_forwards(inputs)), np.nan * choices.share
        blank = cls(
            **Choices.fields_of(choices),
            forward=forward,
            wanted=unread,
            k=unread,
            volatility=unread,
            sigma=unread,
            by_mean=unread > 0,
            intensity=inputs.intensity[choices.trade],
            parameters=inputs.parameters[choices.trade],
        )
        return blank.again(inputs, forward, MovedSmiles(choices.smiles.curves, choices.smile))

    def of_trades(self, trades: Ints) -> "Readings":
        layout, rows = self.layout.select(trades)
        return replace(self.take(rows), layout=layout)

    def offsets(self) -> Floats:
        """From k to the x of each smile."""
        return np.where(self.smiles.is_relative[self.smile], 0.0, np.log(self.forward))

    def pieces_around(self) -> list[Ints]:
        return self.smiles.curves.pieces_around(self.smile, self.wanted + self.offsets())

    def remarks(self) -> Ints:
        """Their places among the smiles' remarks, or NONE."""
        return self.smiles.remarks_at(self.smile, self.wanted + self.offsets())

    def moved_smiles(self, ratio: Floats, added: Floats) -> MovedSmiles:
        """A smile has no volatilities if that would leave any of its quotes unusable."""
        if (ratio == 1).all() and not added.any():
            return MovedSmiles(self.smiles.curves, self.smile)
        first, same = distinct([self.smile, ratio, added])
        curves = self.smiles.curves.copies(self.smile[first])
        row = first[curves.layout.owners]
        volatility = curves.volatility * ratio[row] + added[row]
        is_lost = curves.layout.any(volatility < PLACEHOLDER)[curves.layout.owners]
        return MovedSmiles(curves.at_volatilities(np.where(is_lost, np.nan, volatility)), same)

    def again(
        self,
        inputs: PricingInputs,
        forward: Floats,
        smiles: MovedSmiles,
        *,
        is_slight: bool = False,
    ) -> "Readings":
        """Each quote keeps its moneyness, though the smile's `forward` has moved.

        Under a slight move, each row keeps its piece of its smile, so differences are smooth.
        """
        strike, by_mean = effective_strikes(inputs)[self.trade], self.by_mean & is_slight

        def read(by_mean: Flags) -> Readings:
            level = forward.copy()
            if len(rows := self.layout.any(by_mean).nonzero()[0]):
                means = inputs.spot[rows] * mean_to_come(inputs.take(rows))
                level[by_mean] = means.repeat(self.layout.counts[rows])
            wanted = np.nan_to_num(np.log(strike / level))
            return replace(self.at(wanted, smiles, is_slight=is_slight), by_mean=by_mean)

        found = read(by_mean)
        # Variance must rise only at one moneyness. At one strike it may fall, if the forward moves.
        if not (self.on_futures or is_slight) and (falls := self.falls(found.volatility)).any():
            found = read(self.layout.any(falls)[self.trade])
        found.volatility[~(forward > 0)] = np.nan
        return replace(found, sigma=self.diffusions(found, inputs, is_slight=is_slight))

    def at(self, wanted: Floats, smiles: MovedSmiles, *, is_slight: bool) -> "Readings":
        """Without their sigmas. On a knot, a slight move reads the mean of the two pieces."""
        (curves, smile), offset = smiles, self.offsets()
        pieces = self.pieces_around() if is_slight else [curves.pieces(smile, wanted + offset)]
        each = [curves.on_pieces(smile, piece, wanted + offset) for piece in pieces]
        x, volatility = np.mean(each, axis=0)
        return replace(self, wanted=wanted, k=x - offset, volatility=volatility)

    def diffusions(self, moved: "Readings", inputs: PricingInputs, *, is_slight: bool) -> Floats:
        """The sigmas of the `moved` ones, which are these read again, under those jumps."""
        jumps = Jumps(inputs.intensity, inputs.parameters, inputs.law).take(self.trade)
        sigma = moved.volatility.copy()
        rows = ((jumps.intensity > 0) & (sigma > 0)).nonzero()[0]
        if not (self.on_averages and self.smiles.averages):
            sigma[rows] = diffusion_sigmas(
                jumps.take(rows), moved.k[rows], self.years[rows], sigma[rows]
            )
        elif len(rows):
            quote = self.smiles.first_quotes(self.smile[rows])
            options = Options(quote, moved.k[rows], sigma[rows], jumps.take(rows))
            before = Jumps(self.intensity, self.parameters, inputs.law).take(rows)
            near = Options(quote, self.k[rows], self.volatility[rows], before)
            sigma[rows] = self.smiles.averages.diffusions(
                options, (near, self.sigma[rows]) if is_slight else None
            )
        return sigma

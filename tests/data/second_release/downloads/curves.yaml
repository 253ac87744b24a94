- path: "in/crude_curve_{valuation_date:%Y%m%d}.csv"
  columns: {date: Last Trade Date, forward: Settle}
  values: {underlying: WTI}
  unused: [Month, Change, Open Interest]
# One discount curve serves both underlyings.
- &dollars
  path: in/zero_curves.csv
  where: {Curve: USD-OIS}
  columns: {as_of: Valuation Date, date: Pillar, zero_rate: Zero (%)}
  scale: {zero_rate: 0.01}
  values: {underlying: WTI}
  unused: [Tenor]
- <<: *dollars
  values: {underlying: EURUSD}

- path: in/crude_history.csv
  columns: {price: Settle}
  values: {underlying: WTI}
  date_format: "%m/%d/%Y"
  skip: [Downloaded on]
  unused: [High, Low, Volume]
- path: in/reference_rates.csv
  columns: {date: Datum}
  wide: {EURUSD: USD}
  unused: [GBP, CHF]

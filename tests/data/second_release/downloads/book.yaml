- &blotter
  path: in/blotter.csv
  where: {Desk: Energy}
  columns:
    trade_id: Deal No
    underlying: Product
    long_short: B/S
    option_type: C/P
    quantity: Volume
    strike: Strike Price
    average_start_date: Pricing Start
    expiry_date: Pricing End
    payment_date: Pay Date
  words: {underlying: {WTI APO: WTI, EUR/USD ARO: EURUSD}}
  values: {fixing_frequency: daily, calendar: XNYS}
  decimal: point
  unused: [Trader, Style]
# The same file again, for a desk that fixes on another calendar.
- <<: *blotter
  where: {Desk: Treasury}
  values: {fixing_frequency: daily, calendar: BANK}

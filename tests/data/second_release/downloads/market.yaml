- path: in/marks.csv
  where: {COB: "{valuation_date}"}
  columns:
    underlying: Name
    currency: Ccy
    spot: Close
    sigma: Diffusion Vol
    dividend_yield: Foreign Rate
    price_type: Quoted On
  scale: {sigma: 0.01, dividend_yield: 0.01}

app_name: gpupricer
header: ""
footer: ""
template: |-
  gpupricer prices arithmetic Asian options under jump diffusions. Examples:

    gpupricer model=merton model.sigma=0.3 contract.strike=105 market.spot=98
    gpupricer book=book.csv output=prices.csv greeks=true
    gpupricer book=book.csv valuation_date=2026-03-16 market.file=market.csv \
        market.fixings=fixings.csv scenarios=scenarios.csv report=report.html
    gpupricer -m model=kou,merton model.sigma='range(0.1,0.5,0.05)' plot=sweep.png
    gpupricer experiment=smile plot=smile.png      (or table1, table2, fixings)

  The run
    book, output      CSV, TSV, Excel, Parquet or JSON Lines; without output, a table here
    tolerance=1e-6    the largest acceptable error, as a fraction of spot
    backend=auto      cupy, numba or numpy; also device, threads, memory_mb, chunk_size
    method=fast       paper or monte_carlo, with their settings as method.*
    greeks, implied_volatility, details       =true adds columns
    valuation_date, scenarios, report         a nightly run, with these files:
    market.file, market.fixings, market.curves, market.holidays
    plot, plot_column=price                   a picture of a sweep
    Any input may be a .yaml source file, which says how to read downloads as they are.
    input.unused=A,B  columns known to play no part; input.strict=true refuses any other
    input.encoding, .separator, .decimal, .date_format, .sheet   settle an ambiguous file
    executor=dask     with executor.address or executor.workers

  The trade (with a book, a key typed here replaces that column in every row)
    model=kou         black_scholes, merton or hyperexponential
    model.*           sigma, jump_intensity; jump_mean, jump_std; p_up, eta_up, eta_down;
                      up_weights, up_rates, down_weights, down_rates
    market.*          spot, rate, dividend_yield
    contract.*        option_type, strike, maturity, fixings, average_start, average_end,
                      fixing_times, fixing_weights, past_weight, past_average, payoff,
                      floating_strike, and the columns of a dated trade
    With floating_strike, a call pays A - floating_strike * S_T - strike. The market's
    average-strike call pays the opposite, S_T - A: it is contract.payoff=average_strike.

  Exit status: 0 all rows ok; 3 some rows inexact or rejected; 1 the run failed.
  --cfg job shows every key, --hydra-help Hydra's options; gpupricer-doctor checks a GPU.

"""A Hydra program of your own, built on gpupricer's config groups.

python examples/hydra_program/premium.py model=kou contract.strike=105 barrels=2000
python examples/hydra_program/premium.py -m model.sigma=0.2,0.3
"""

import hydra
from omegaconf import DictConfig

import gpupricer


@hydra.main(config_path=".", config_name="premium", version_base="1.3")
def main(config: DictConfig) -> None:
    for trade in gpupricer.price_config(config).iter_rows(named=True):
        if trade["status"] == "ok":
            print(f"Trade {trade['trade_id']}: premium {config.barrels * trade['price']:,.2f}")
        else:
            print(f"Trade {trade['trade_id']} is {trade['status']}: {trade['message']}")


if __name__ == "__main__":
    main()

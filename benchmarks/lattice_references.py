"""The estimates of thermodynamics and response beside the references of data/reference.toml."""

import tomllib

from common import WORKFLOWS, timed_run

REFERENCE = tomllib.loads((WORKFLOWS.parent / "data" / "reference.toml").read_text("utf-8"))


def beside(data, name, value, error):
    found, uncertainty = data[name].item().real, data[name + "_uncertainty"].item()
    return f"{found:.4f} ± {uncertainty:.4f} | {value} ± {error}"


def thermodynamics():
    for case in REFERENCE["lattice_benchmark"]:
        model = {"size": [32, 32], "t": 1} | {x: case[x] for x in ("temperature", "filling")}
        run_file = {
            "model": model,
            "series": {
                "max_order": 2,
                "thermodynamics_order": 4,
                "delta_mu": 0.1 * (case["U"] - 2) ** 2,
            },
            "sampling": {"k": "G", "samples": 1 << (20 if case["U"] > 2 else 17)},
        }
        with timed_run(run_file) as (result, cpu, _):
            data = result.estimate(case["U"]).thermodynamics()
        names = ("mu", "double_occupancy", "energy")
        cells = [beside(data, x, case[x], case[x + "_error"]) for x in names]
        print(
            case["U"],
            case["temperature"],
            case["filling"],
            *cells,
            f"{cpu:.0f} s",
            sep=" | ",
            flush=True,
        )


def susceptibilities():
    case = REFERENCE["dqmc"]
    run_file = {
        "model": {x: case[x] for x in ("size", "t", "t_prime", "temperature", "filling")},
        "series": {"max_order": 2},
        "sampling": {"k": "G", "samples": 1 << 14},
        "response": {
            "operators": ["spin", "charge", "pair"],
            "q": ["G", "M"],
            "max_order": 5,
            "samples": [1 << 15] * 5 + [2048],
        },
        "analysis": {"U": case["U"]},
    }
    with timed_run(run_file) as (result, cpu, _):
        for x in case["chi"]:
            data = result.estimate().susceptibility(x["operator"], matsubara=2, q=x["q"])
            print(
                x["operator"],
                x["q"],
                x["n"],
                beside(data.isel(n=x["n"]), "chi", x["value"], x["error"]),
                sep=" | ",
            )
        print(f"{cpu:.0f} s")


if __name__ == "__main__":
    susceptibilities()
    thermodynamics()

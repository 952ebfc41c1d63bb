"""The last step of a run, which fails if the methods disagree."""

from mbo.errors import UserError
from mbo.files import write_text
from mbo.reports.product import Product
from mbo.stages.comparison import disagreement


def write(product: Product) -> None:
    """Record the comparison's fingerprint, or raise `UserError` if the methods disagree."""
    results, (path,) = product.results(), product.outputs
    for message in disagreement(results["comparison"]):
        raise UserError(f"{message} The datasets are kept: see check_passed in comparison.nc.")
    write_text(path, f"{results['comparison'].attributes['fingerprint']}\n")

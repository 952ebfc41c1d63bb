# `snakemake --cores all` regenerates the paper. `mbo run` brings a plan of its own.
from snakemake.utils import min_version

from mbo.jobs.plan import Plan

min_version("9.27")

plan = Plan.for_workflow(config.get("plan"), workflow.is_main_process)
config["summaries"] = plan.summaries()  # for the first page of the report


report: "workflow/report/workflow.rst"


wildcard_constraints:
    study=r"[^/.][^/]*",


include: "workflow/rules/stages.smk"
include: "workflow/rules/summaries.smk"
include: "workflow/rules/figures.smk"


rule all:
    default_target: True
    input:
        plan.products(),
        plan.verdicts(),


# A report is most needed when the methods disagree, so it does not wait for the verdicts.
rule reported:
    input:
        plan.products(),

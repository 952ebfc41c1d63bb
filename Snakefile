# This workflow runs the studies that config/config.yaml lists, as docs/running.md describes.
# The object `plan` knows every task of those studies, and gives the rules their files and resources.
from snakemake.utils import min_version

from mbo.jobs.locations import DEFAULT_CONFIG
from mbo.jobs.rules import FIGURE_JOB, JOB, Rules

min_version("9.27")

if DEFAULT_CONFIG.is_file():

    configfile: str(DEFAULT_CONFIG)


plan = Rules.of(config, workflow)

if plan.is_top_level:

    report: "workflow/report/workflow.rst"


wildcard_constraints:
    study=r"[^/.][^/]*",


rule all:
    input:
        plan.products(),
        plan.verdicts(),


# A report is most needed when the methods disagree, so it does not wait for the verdicts.
rule reported:
    input:
        plan.products(),


include: "workflow/rules/stages.smk"
include: "workflow/rules/summaries.smk"
include: "workflow/rules/figures.smk"


onsuccess:
    plan.tidy()

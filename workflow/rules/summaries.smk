rule summarise_study:
    input:
        unpack(plan.inputs("summary")),
    output:
        summary=report(
            plan.path("{study}/summary.txt"),
            caption="../report/summary.rst",
            category="{study}",
            labels={"result": "summary and comparison"},
        ),
    log:
        plan.state("logs/{study}/summary.log"),
    conda:
        "../envs/mbo.yaml"
    resources:
        mem_mb=plan.need("mem_mb", "summary"),
        runtime=plan.need("runtime", "summary"),
    shell:
        JOB


use rule summarise_study as tabulate_steady_state with:
    input:
        unpack(plan.inputs("table")),
    output:
        table=plan.path("{study}/steady.csv"),
    log:
        plan.state("logs/{study}/table.log"),
    resources:
        mem_mb=plan.need("mem_mb", "table"),
        runtime=plan.need("runtime", "table"),


use rule summarise_study as tabulate_derived with:
    input:
        unpack(plan.inputs("derived_table")),
    output:
        table=report(
            plan.path("{study}/derived.csv"),
            caption="../report/derived.rst",
            category="{study}",
            labels={"result": "derived quantities"},
        ),
    log:
        plan.state("logs/{study}/derived_table.log"),
    resources:
        mem_mb=plan.need("mem_mb", "derived_table"),
        runtime=plan.need("runtime", "derived_table"),


use rule summarise_study as tabulate_strokes with:
    input:
        unpack(plan.inputs("stroke_table")),
    output:
        table=plan.path("{study}/strokes.csv"),
    log:
        plan.state("logs/{study}/stroke_table.log"),
    resources:
        mem_mb=plan.need("mem_mb", "stroke_table"),
        runtime=plan.need("runtime", "stroke_table"),


# Snakemake deletes the outputs of a failed job, so the job that fails is not the one that stores the comparison.
use rule summarise_study as require_agreement with:
    input:
        unpack(plan.inputs("verdict")),
    output:
        verdict=plan.path("{study}/records/agreed"),
    log:
        plan.state("logs/{study}/verdict.log"),
    priority: -1
    resources:
        mem_mb=plan.need("mem_mb", "verdict"),
        runtime=plan.need("runtime", "verdict"),

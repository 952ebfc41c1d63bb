rule summarise_study:
    input:
        request=plan.request("{study}", "summary"),
        datasets=plan.sources("summary"),
    output:
        summary=report(
            plan.beside_datasets("summary.txt"),
            caption="../report/summary.rst",
            category="{study}",
            labels={"result": "summary and comparison"},
        ),
    log:
        plan.log("summary"),
    conda:
        "../envs/mbo.yaml"
    resources:
        mem_mb=plan.need("summary", "mem_mb"),
        runtime=plan.need("summary", "runtime"),
    shell:
        '"$MBO_PYTHON" -P -m mbo.jobs.job summary {threads} {input.request:q} {output.summary:q} 2> {log:q}'


rule tabulate_steady_state:
    input:
        request=plan.request("{study}", "table"),
        datasets=plan.sources("table"),
    output:
        table=plan.beside_datasets("steady.csv"),
    log:
        plan.log("table"),
    conda:
        "../envs/mbo.yaml"
    resources:
        mem_mb=plan.need("table", "mem_mb"),
        runtime=plan.need("table", "runtime"),
    shell:
        '"$MBO_PYTHON" -P -m mbo.jobs.job table {threads} {input.request:q} {output.table:q} 2> {log:q}'


# Snakemake deletes the outputs of a failed job, so the job that fails is not the one that stores the comparison.
rule require_agreement:
    input:
        request=plan.request("{study}", "verdict"),
        datasets=plan.sources("verdict"),
    output:
        verdict=plan.beside_datasets("records/agreed"),
    log:
        plan.log("verdict"),
    priority: -1
    conda:
        "../envs/mbo.yaml"
    resources:
        mem_mb=plan.need("verdict", "mem_mb"),
        runtime=plan.need("verdict", "runtime"),
    shell:
        '"$MBO_PYTHON" -P -m mbo.jobs.job verdict {threads} {input.request:q} {output.verdict:q} 2> {log:q}'
        " || (cat -- {log:q} >&2; exit 1)"

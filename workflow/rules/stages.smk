# Every stage gets two rules, such as solve_eom and solve_eom_chunk, so that options like --until and
# --set-resources can tell the stages apart. A small study needs only the first. In a large one the second
# computes each chunk of the sweep, and the first merges them.
#
# A stage declares in Python which datasets it reads, so a new stage or method needs no edit here.
# `snakemake --rulegraph` draws the result.
#
# Stages have priority, so that the figures fill the cores that are idle and do not hold up later stages.

for stage, name in plan.stage_rules.items():

    rule:
        name:
            name
        input:
            unpack(plan.inputs("{stage}")),
        output:
            dataset=plan.path("{study}/{stage}.nc"),
        log:
            plan.state("logs/{study}/{stage}.log"),
        benchmark:
            plan.path("{study}/records/{stage}.tsv")
        wildcard_constraints:
            stage=stage,
        priority: 1
        conda:
            "../envs/mbo.yaml"
        threads: plan.need("threads")
        resources:
            mem_mb=plan.need("mem_mb"),
            runtime=plan.need("runtime"),
        shell:
            JOB

    rule:
        name:
            f"{name}_chunk"
        input:
            unpack(plan.chunk_inputs),
        output:
            chunk=temp(plan.state("chunks/{study}/{stage}/{chunk}.npz")),
        log:
            plan.state("logs/{study}/{stage}-{chunk}.log"),
        benchmark:
            plan.path("{study}/records/chunks/{stage}-{chunk}.tsv")
        wildcard_constraints:
            stage=stage,
        priority: 1
        conda:
            "../envs/mbo.yaml"
        threads: plan.need("threads")
        resources:
            mem_mb=plan.need("mem_mb"),
            runtime=plan.need("runtime"),
        shell:
            JOB

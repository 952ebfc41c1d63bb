# A stage of a small study is one job. A large one has a job for each chunk, and its own job merges them.
# A job's request holds the study's keys and the hash of the code that it depends on.


# This rule also serves any stage that has none of its own below.
rule compute_stage:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.upstream,
    output:
        dataset=plan.path("{study}/{stage}.nc"),
    log:
        plan.state("logs/{study}/{stage}.log"),
    benchmark:
        plan.path("{study}/records/{stage}.tsv")
    wildcard_constraints:
        stage=plan.stages_without_a_rule,
    conda:
        "../envs/mbo.yaml"
    threads: plan.need("threads")
    resources:
        mem_mb=plan.need("mem_mb"),
        runtime=plan.need("runtime"),
    shell:
        JOB


use rule compute_stage as resolve_model with:
    input:
        unpack(plan.request_and_chunks),
    wildcard_constraints:
        stage="model",


use rule compute_stage as decompose_baths with:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.datasets("model"),
    wildcard_constraints:
        stage="decomposition",


use rule compute_stage as compute_response with:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.datasets("model", "decomposition"),
    wildcard_constraints:
        stage="response",


use rule compute_stage as solve_eom with:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.datasets("model", "decomposition"),
    wildcard_constraints:
        stage="eom",


use rule compute_stage as solve_dif with:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.datasets("model", "decomposition"),
    wildcard_constraints:
        stage="dif",


use rule compute_stage as integrate_landauer with:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.datasets("model"),
    wildcard_constraints:
        stage="landauer",


use rule compute_stage as integrate_fourier with:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.datasets("model"),
    wildcard_constraints:
        stage="fourier",


use rule compute_stage as compare_methods with:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.datasets("model", "decomposition", "eom", "dif", "landauer", "fourier"),
    wildcard_constraints:
        stage="comparison",


use rule compute_stage as derive_observables with:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.datasets("model", "eom"),
    wildcard_constraints:
        stage="observables",


use rule compute_stage as evolve_density with:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.datasets("model", "response", "eom"),
    wildcard_constraints:
        stage="density",


use rule compute_stage as sample_baths with:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.datasets("model", "decomposition"),
    wildcard_constraints:
        stage="bath_fit",


use rule compute_stage as sample_transport with:
    input:
        unpack(plan.request_and_chunks),
        datasets=plan.datasets("model", "landauer"),
    wildcard_constraints:
        stage="transport_curves",


# Each has a name of its own, such as solve_eom_chunk, so that --set-resources can tell them apart.
for stage, name in plan.chunk_rules.items():

    rule:
        name:
            name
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
        conda:
            "../envs/mbo.yaml"
        threads: plan.need("threads")
        resources:
            mem_mb=plan.need("mem_mb"),
            runtime=plan.need("runtime"),
        shell:
            JOB

# A stage of a small study is one job. A large one has a job for each chunk, and its own job merges them.
for stage, rule_name in plan.rule_names.items():

    rule:
        name:
            rule_name
        input:
            request=plan.request("{study}", stage),
            upstream=plan.upstream(stage),
            chunks=plan.chunks(stage),
        output:
            dataset=plan.dataset("{study}", stage),
        log:
            plan.log(stage),
        conda:
            "../envs/mbo.yaml"
        threads: plan.need(stage, "threads")
        resources:
            mem_mb=plan.need(stage, "mem_mb"),
            runtime=plan.need(stage, "runtime"),
        params:
            fingerprint=plan.fingerprint(stage),
        shell:
            '"$MBO_PYTHON" -P -m mbo.jobs.job stage {threads} {input.request:q} 2> {log:q}'

    rule:
        name:
            f"{rule_name}_chunk"
        input:
            request=plan.request("{study}", stage),
            upstream=plan.upstream(stage),
        output:
            chunk=temp(plan.chunk("{study}", stage, "{chunk}")),
        log:
            plan.log(f"{stage}-{{chunk}}"),
        conda:
            "../envs/mbo.yaml"
        threads: plan.need(stage, "threads", chunk=True)
        resources:
            mem_mb=plan.need(stage, "mem_mb", chunk=True),
            runtime=plan.need(stage, "runtime", chunk=True),
        shell:
            '"$MBO_PYTHON" -P -m mbo.jobs.job chunk {threads} {input.request:q} {output.chunk:q} 2> {log:q}'

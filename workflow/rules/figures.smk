# Each of the paper's figures has a rule. A study's own figures share one, since starting costs more than drawing.
for drawing in plan.drawings():

    rule:
        name:
            drawing["rule"]
        input:
            request=drawing["request"],
            datasets=drawing["datasets"],
        output:
            images=[
                report(
                    figure["path"] + ".png",
                    caption=f"../report/{figure['kind']}.rst",
                    category=drawing["category"],
                    labels={"result": figure["label"]},
                )
                for figure in drawing["figures"]
            ],
            prints=[figure["path"] + ".pdf" for figure in drawing["figures"]],
        log:
            drawing["log"],
        conda:
            "../envs/mbo.yaml"
        resources:
            mem_mb=drawing["mem_mb"],
            runtime=drawing["runtime"],
        shell:
            '"$MBO_PYTHON" -P -m mbo.jobs.job figures {threads} {input.request:q} 2> {log:q}'

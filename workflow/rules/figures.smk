# This rule draws the figures that mbo chooses for a study.
rule draw_figures:
    input:
        unpack(plan.inputs("draw-{figure}")),
    output:
        image=report(
            plan.path("{study}/figures/{figure}.png"),
            caption="../report/figure.rst",
            category="{study}",
            labels={"result": "{figure}"},
        ),
        vector=plan.path("{study}/figures/{figure}.pdf"),
    log:
        plan.state("logs/{study}/draw-{figure}.log"),
    wildcard_constraints:
        figure=plan.figure_pattern("draw"),
    conda:
        "../envs/mbo.yaml"
    resources:
        mem_mb=plan.need("mem_mb", "draw-{figure}"),
        runtime=plan.need("runtime", "draw-{figure}"),
    params:
        caption=plan.caption("draw-{figure}"),
    shell:
        FIGURE_JOB


# This rule draws the figures that a study lists under `plots`, each with a table of its numbers.
use rule draw_figures as draw_plots with:
    input:
        unpack(plan.inputs("plot-{figure}")),
    output:
        image=report(
            plan.path("{study}/figures/{figure}.png"),
            caption="../report/figure.rst",
            category="{study}",
            labels={"result": "{figure}"},
        ),
        vector=plan.path("{study}/figures/{figure}.pdf"),
        numbers=plan.path("{study}/figures/{figure}.csv"),
    log:
        plan.state("logs/{study}/plot-{figure}.log"),
    wildcard_constraints:
        figure=plan.figure_pattern("plot"),
    resources:
        mem_mb=plan.need("mem_mb", "plot-{figure}"),
        runtime=plan.need("runtime", "plot-{figure}"),
    params:
        caption=plan.caption("plot-{figure}"),


for figure, study in plan.figures("paper").items():

    rule:
        name:
            f"draw_{figure}"
        input:
            unpack(plan.inputs(f"paper-{figure}", study)),
        output:
            image=report(
                plan.path(f"figures/{figure}.png"),
                caption="../report/figure.rst",
                category="figures of the paper",
                labels={"result": figure},
            ),
            vector=plan.path(f"figures/{figure}.pdf"),
        log:
            plan.state(f"logs/{study}/paper-{figure}.log"),
        conda:
            "../envs/mbo.yaml"
        resources:
            mem_mb=plan.need("mem_mb", f"paper-{figure}", study),
            runtime=plan.need("runtime", f"paper-{figure}", study),
        params:
            caption=plan.caption(f"paper-{figure}", study),
        shell:
            JOB

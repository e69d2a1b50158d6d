# promtool test rules rel.rules.test.yml
rule_files: [rel.rules.yml]
evaluation_interval: 1m

tests:
  - name: an agent that stops answering, and a target that is none
    interval: 1m
    input_series:
      - {series: 'up{job="rel", instance="a"}', values: 1 1 0x20}
      - {series: 'rel_stale{job="rel", instance="a"}', values: 0 0 stale}
      - {series: 'up{job="other", instance="x"}', values: 0x22}
    alert_rule_test:
      - {eval_time: 3m, alertname: RelAgentUnreachable, exp_alerts: []}
      - eval_time: 20m
        alertname: RelAgentUnreachable
        exp_alerts:
          - exp_labels: {severity: critical, job: rel, instance: a}
            exp_annotations: {summary: "The agent at a does not answer; see journalctl -u reld there."}

  - name: two witnesses make one alert, and a host that is cut off is no witness
    interval: 1m
    input_series:
      - {series: 'rel_stale{job="rel", instance="a"}', values: 0x5}
      - {series: 'rel_stale{job="rel", instance="b"}', values: 0x5}
      - {series: 'rel_stale{job="rel", instance="c"}', values: 1x5}
      - {series: 'rel_node_state{job="rel", instance="a", node="gamma", state="down"}', values: 1x5}
      - {series: 'rel_node_state{job="rel", instance="b", node="gamma", state="down"}', values: 1x5}
      - {series: 'rel_node_state{job="rel", instance="c", node="alpha", state="down"}', values: 1x5}
      - {series: 'rel_node_state{job="rel", instance="a", node="delta", state="down"}', values: 1x5}
      - {series: 'rel_node_maintenance{job="rel", instance="a", node="delta"}', values: 1x5}
    alert_rule_test:
      - eval_time: 2m
        alertname: RelNodeDown
        exp_alerts:
          - exp_labels: {severity: critical, job: rel, node: gamma}
            exp_annotations: {summary: "Node gamma is down; see relctl why gamma."}
      - eval_time: 2m
        alertname: RelCutOff
        exp_alerts:
          - exp_labels: {severity: critical, job: rel, instance: c}
            exp_annotations: {summary: "c is out of touch with its cluster; see relctl cluster status there."}

  - name: a failover is no alert, and a group that stays down is
    interval: 1m
    input_series:
      - {series: 'rel_group_running_members{job="rel", instance="a", group="db"}', values: 1 0 1 0 0 0}
      - {series: 'rel_group_exclusive{job="rel", instance="a", group="db"}', values: 1x5}
      - {series: 'rel_group_running_members{job="rel", instance="a", group="spares"}', values: 0x5}
      - {series: 'rel_group_exclusive{job="rel", instance="a", group="spares"}', values: 0x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: RelGroupDown, exp_alerts: []}
      - eval_time: 5m
        alertname: RelGroupDown
        exp_alerts:
          - exp_labels: {severity: critical, job: rel, group: db}
            exp_annotations: {summary: "No member of the exclusive group db runs; see relctl status."}

  - name: trouble, but not in maintenance or on a node that is down
    interval: 1m
    input_series:
      - {series: 'rel_task_troubled{job="rel", instance="a", node="alpha", task="web"}', values: 1x9}
      - {series: 'rel_task_troubled{job="rel", instance="a", node="alpha", task="mended"}', values: 1x9}
      - {series: 'rel_task_maintenance{job="rel", instance="a", node="alpha", task="mended"}', values: 1x9}
      - {series: 'rel_task_troubled{job="rel", instance="a", node="gamma", task="lost"}', values: 1x9}
      - {series: 'rel_task_state{job="rel", instance="a", node="gamma", task="lost", state="unknown"}', values: 1x9}
    alert_rule_test:
      - {eval_time: 4m, alertname: RelTaskInTrouble, exp_alerts: []}
      - eval_time: 6m
        alertname: RelTaskInTrouble
        exp_alerts:
          - exp_labels: {severity: warning, job: rel, node: alpha, task: web}
            exp_annotations: {summary: "Task web on alpha has not recovered; see relctl why web."}

  - name: many restarts, and one
    interval: 1m
    input_series:
      - {series: 'rel_task_restarts_total{job="rel", instance="a", node="alpha", task="web"}', values: 0+1x15}
      - {series: 'rel_task_restarts_total{job="rel", instance="a", node="alpha", task="api"}', values: 90x7 91x7}
    alert_rule_test:
      - eval_time: 15m
        alertname: RelTaskFlapping
        exp_alerts:
          - exp_labels: {severity: warning, job: rel, node: alpha, task: web}
            exp_annotations: {summary: "Task web on alpha keeps restarting; see relctl why web."}

  - name: a problem, and a note
    interval: 1m
    input_series:
      - {series: 'rel_problem{job="rel", instance="a", node="alpha", code="policy-rejected"}', values: 1x9}
      - {series: 'rel_problem{job="rel", instance="b", node="alpha", code="policy-rejected"}', values: 1x9}
      - {series: 'rel_problem{job="rel", instance="a", node="alpha", code="driver-limited"}', values: 1x9}
    alert_rule_test:
      - eval_time: 6m
        alertname: RelProblem
        exp_alerts:
          - exp_labels: {severity: warning, job: rel, node: alpha, code: policy-rejected}
            exp_annotations: {summary: "ReL reports policy-rejected; relctl status names the next step."}

  - name: a block that is failing, one that is degraded, and one seen from a host that is cut off
    interval: 1m
    input_series:
      - {series: 'rel_stale{job="rel", instance="c"}', values: 1x5}
      - {series: 'rel_block_state{job="rel", instance="a", block="price", state="failing"}', values: 1x5}
      - {series: 'rel_block_state{job="rel", instance="b", block="price", state="failing"}', values: 1x5}
      - {series: 'rel_block_state{job="rel", instance="a", block="tax", state="degraded"}', values: 1x5}
      - {series: 'rel_block_state{job="rel", instance="c", block="tax", state="failing"}', values: 1x5}
    alert_rule_test:
      - eval_time: 2m
        alertname: RelBlockFailing
        exp_alerts:
          - exp_labels: {severity: critical, job: rel, block: price}
            exp_annotations: {summary: "Block price has too few sound versions to answer; see relctl status."}

# Alerts for ReL. Scrape every host. Each reports the whole cluster, so the rules
# pass over hosts whose picture is stale and merge what the others say.
groups:
  - name: rel
    rules:
      - alert: RelAgentUnreachable
        # An agent that has answered within a day, whatever the job is called.
        expr: up == 0 and on (job, instance) last_over_time(rel_stale[1d])
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The agent at {{ $labels.instance }} does not answer; see journalctl -u reld there."

      - alert: RelCutOff
        expr: rel_stale == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is out of touch with its cluster; see relctl cluster status there."

      - alert: RelNodeDown
        expr: |
          group by (job, node) (
            rel_node_state{state="down"}
            unless on (job, instance, node) rel_node_maintenance == 1
            unless on (job, instance) rel_stale == 1
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Node {{ $labels.node }} is down; see relctl why {{ $labels.node }}."

      - alert: RelGroupDown
        expr: |
          group by (job, group) (
            rel_group_running_members == 0 and rel_group_exclusive == 1
            unless on (job, instance) rel_stale == 1
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No member of the exclusive group {{ $labels.group }} runs; see relctl status."

      - alert: RelBlockFailing
        expr: group by (job, block) (rel_block_state{state="failing"} unless on (job, instance) rel_stale == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Block {{ $labels.block }} has too few sound versions to answer; see relctl status."

      - alert: RelTaskInTrouble
        # RelNodeDown speaks for the tasks whose state is unknown.
        expr: |
          group by (job, node, task) (
            rel_task_troubled == 1 unless rel_task_maintenance == 1
            unless on (job, instance, task) rel_task_state{state="unknown"}
            unless on (job, instance) rel_stale == 1
          )
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Task {{ $labels.task }} on {{ $labels.node }} has not recovered; see relctl why {{ $labels.task }}."

      - alert: RelTaskFlapping
        expr: |
          max by (job, node, task) (
            increase(rel_task_restarts_total[15m]) > 5
            unless on (job, instance) rel_stale == 1
          )
        labels: {severity: warning}
        annotations:
          summary: "Task {{ $labels.task }} on {{ $labels.node }} keeps restarting; see relctl why {{ $labels.task }}."

      - alert: RelProblem
        expr: group by (job, node, code) (rel_problem{code!~"maintenance|driver-limited|no-lease|no-quorum"})
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "ReL reports {{ $labels.code }}; relctl status names the next step."

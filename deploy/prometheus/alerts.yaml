# Alert rules for agents, or for one hub, scraped under the job name `signfleet`. On a hub's series the label `agent`
# names the box.
groups:
  - name: signfleet
    rules:
      - alert: SignfleetAgentDown
        expr: up{job="signfleet"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer, so the state of its signs is unknown."

      - alert: SignfleetBoxOffline
        expr: signfleet_agent_online == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.agent }} is offline, so the state of its signs is unknown."

      - alert: SignfleetDuplicateSignId
        expr: signfleet_sign_duplicate == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sign }} is on {{ $labels.agent }} and on another box; give each sign its own id."

      - alert: SignfleetSignOutOfStep
        expr: signfleet_sign_out_of_step == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sign }} on {{ $labels.agent }} does not hold what the hub's campaigns say."

      - alert: SignfleetBrokerLost
        expr: signfleet_broker_connected == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no broker, so no message or alert reaches its signs."

      - alert: SignfleetLineDown
        expr: signfleet_line_open == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.agent $labels.instance }} cannot open {{ $labels.port }}; its log says why."

      - alert: SignfleetSignOffline
        expr: signfleet_sign_online == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sign }} is offline; check its power, wiring and address."

      - alert: SignfleetSignTakenOver
        expr: signfleet_sign_taken_over == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "An operator or another system has taken {{ $labels.sign }}; its page shows their text."

      - alert: SignfleetHardwareFault
        expr: signfleet_hardware_fault == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sign }} reports the fault {{ $labels.fault }}."

      # One silent source is one alert, however many signs use it.
      - alert: SignfleetVariableStale
        expr: count without (sign) (signfleet_variable_stale) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.agent $labels.instance }} gets no fresh value for {{ $labels.variable }}, which its signs use."

      - alert: SignfleetCalendarEnded
        expr: count without (sign) (signfleet_calendar_ended) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The calendar {{ $labels.calendar }} on {{ or $labels.agent $labels.instance }} has no coming events."

      - alert: SignfleetRequestsRejected
        expr: >-
          sum without (status) (rate(signfleet_acks_total{status="rejected"}[15m]))
          / sum without (status) (rate(signfleet_acks_total[15m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} rejects over a tenth of its requests; the acks say why."

      # A spent budget regains a write every quarter of an hour, which busy content takes at once.
      - alert: SignfleetWearBudgetSpent
        expr: max_over_time(signfleet_writes_available[30m]) <= 1 and min_over_time(signfleet_writes_available[30m]) == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.sign }} has spent max_writes_per_day, so new content waits."

      # The default budget allows 200 on a first day. At 274 a day, 100,000 writes last a year.
      - alert: SignfleetSignWearingOut
        expr: increase(signfleet_memory_writes_total[1d]) > 274
        labels: {severity: warning}
        annotations:
          summary: "At this pace the memory of {{ $labels.sign }} wears out within a year."

      - alert: SignfleetStoreFailing
        expr: signfleet_store_healthy == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.agent $labels.instance }} cannot write its state, so a restart would lose messages."

      - alert: SignfleetInventoryInvalid
        expr: signfleet_inventory_valid == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.agent $labels.instance }} refused its new inventory and runs the previous one."

      - alert: SignfleetNotifyFailed
        expr: signfleet_notify_failed == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach its {{ $labels.receiver }}; its page says why."

      - alert: SignfleetReportsDropped
        expr: increase(signfleet_outbox_dropped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ or $labels.agent $labels.instance }} dropped acks or events that the broker did not take in time."

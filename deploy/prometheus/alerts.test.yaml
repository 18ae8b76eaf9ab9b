# promtool test rules alerts.test.yaml
# A value is a minute. An evaluation without exp_alerts expects silence.
rule_files: [alerts.yaml]
evaluation_interval: 1m

tests:
  - name: an agent that stays away, and not a restart or another job
    interval: 1m
    input_series:
      - {series: 'up{job="signfleet", instance="edge-01"}', values: 1 0 1 1 0x9}
      - {series: 'up{job="other", instance="edge-01"}', values: 0x13}
    alert_rule_test:
      - {alertname: SignfleetAgentDown, eval_time: 1m}
      - alertname: SignfleetAgentDown
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, job: signfleet, instance: edge-01}
            exp_annotations:
              summary: edge-01 does not answer, so the state of its signs is unknown.

  - name: a lost broker, and not a reconnection
    interval: 1m
    input_series:
      - {series: 'signfleet_broker_connected{instance="edge-01"}', values: 1 0 1 1 0x9}
    alert_rule_test:
      - {alertname: SignfleetBrokerLost, eval_time: 1m}
      - {alertname: SignfleetBrokerLost, eval_time: 3m}
      - alertname: SignfleetBrokerLost
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, instance: edge-01}
            exp_annotations:
              summary: edge-01 has no broker, so no message or alert reaches its signs.

  - name: only the line that stays closed
    interval: 1m
    input_series:
      - {series: 'signfleet_line_open{instance="edge-01", port="/dev/ttyUSB0"}', values: 1 0x9}
      - {series: 'signfleet_line_open{instance="edge-01", port="/dev/ttyUSB1"}', values: 1x10}
    alert_rule_test:
      - {alertname: SignfleetLineDown, eval_time: 2m}
      - alertname: SignfleetLineDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge-01, port: /dev/ttyUSB0}
            exp_annotations:
              summary: edge-01 cannot open /dev/ttyUSB0; its log says why.

  - name: only the sign that stays offline
    interval: 1m
    input_series:
      - {series: 'signfleet_sign_online{sign="lobby"}', values: 1 0x9}
      - {series: 'signfleet_sign_online{sign="till"}', values: 1 0 0 0 1x6}
    alert_rule_test:
      - {alertname: SignfleetSignOffline, eval_time: 4m}
      - alertname: SignfleetSignOffline
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, sign: lobby}
            exp_annotations:
              summary: lobby is offline; check its power, wiring and address.

  - name: many rejections, and not a few
    interval: 1m
    input_series:
      - {series: 'signfleet_acks_total{instance="edge-01", status="rejected"}', values: 0+5x30}
      - {series: 'signfleet_acks_total{instance="edge-01", status="confirmed"}', values: 0+5x30}
      - {series: 'signfleet_acks_total{instance="edge-02", status="rejected"}', values: 0+1x30}
      - {series: 'signfleet_acks_total{instance="edge-02", status="confirmed"}', values: 0+50x30}
    alert_rule_test:
      - {alertname: SignfleetRequestsRejected, eval_time: 10m}
      - alertname: SignfleetRequestsRejected
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge-01}
            exp_annotations:
              summary: edge-01 rejects over a tenth of its requests; the acks say why.

  - name: a spent budget, even at the moment that it regains a write
    interval: 1m
    input_series:
      - {series: 'signfleet_writes_available{sign="lobby"}', values: 50 0x38 1 0x5}
      - {series: 'signfleet_writes_available{sign="till"}', values: 50x20 0x5 1x14 2x5}
    alert_rule_test:
      - {alertname: SignfleetWearBudgetSpent, eval_time: 10m}
      - alertname: SignfleetWearBudgetSpent
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, sign: lobby}
            exp_annotations:
              summary: lobby has spent max_writes_per_day, so new content waits.

  - name: fast wear, and not the default budget's
    interval: 1m
    input_series:
      - {series: 'signfleet_memory_writes_total{sign="lobby"}', values: 0+5x120}
      - {series: 'signfleet_memory_writes_total{sign="till"}', values: 0+2x100 200x20}
    alert_rule_test:
      - {alertname: SignfleetSignWearingOut, eval_time: 30m}
      - alertname: SignfleetSignWearingOut
        eval_time: 2h
        exp_alerts:
          - exp_labels: {severity: warning, sign: lobby}
            exp_annotations:
              summary: At this pace the memory of lobby wears out within a year.

  - name: a store that stays unwritable
    interval: 1m
    input_series:
      - {series: 'signfleet_store_healthy{instance="edge-01"}', values: 1 0 1 1 0x9}
    alert_rule_test:
      - {alertname: SignfleetStoreFailing, eval_time: 1m}
      - {alertname: SignfleetStoreFailing, eval_time: 3m}
      - alertname: SignfleetStoreFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge-01}
            exp_annotations:
              summary: edge-01 cannot write its state, so a restart would lose messages.

  - name: an inventory that is left invalid, and not a slip while editing
    interval: 1m
    input_series:
      - {series: 'signfleet_inventory_valid{instance="edge-01"}', values: 1 0 0 1 0x9}
    alert_rule_test:
      - {alertname: SignfleetInventoryInvalid, eval_time: 2m}
      - {alertname: SignfleetInventoryInvalid, eval_time: 3m}
      - alertname: SignfleetInventoryInvalid
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge-01}
            exp_annotations:
              summary: edge-01 refused its new inventory and runs the previous one.

  - name: dropped reports, for a quarter of an hour
    interval: 1m
    input_series:
      - {series: 'signfleet_outbox_dropped_total{instance="edge-01"}', values: 0x5 7x30}
    alert_rule_test:
      - {alertname: SignfleetReportsDropped, eval_time: 4m}
      - {alertname: SignfleetReportsDropped, eval_time: 30m}
      - alertname: SignfleetReportsDropped
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge-01}
            exp_annotations:
              summary: edge-01 dropped acks or events that the broker did not take in time.

  - name: a hub names the box that stays away, and not one that reconnects
    interval: 1m
    input_series:
      - {series: 'signfleet_agent_online{instance="hub", agent="shop-1"}', values: 1 0x9}
      - {series: 'signfleet_agent_online{instance="hub", agent="shop-2"}', values: 1 0 1x8}
      - {series: 'signfleet_store_healthy{instance="hub", agent="shop-2"}', values: 0x10}
      - {series: 'signfleet_sign_duplicate{instance="hub", agent="shop-2", sign="door"}', values: 1x10}
      - {series: 'signfleet_sign_out_of_step{instance="hub", agent="shop-2", sign="till"}', values: 1x10}
    alert_rule_test:
      - alertname: SignfleetSignOutOfStep
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, instance: hub, agent: shop-2, sign: till}
            exp_annotations:
              summary: till on shop-2 does not hold what the hub's campaigns say.
      - {alertname: SignfleetBoxOffline, eval_time: 4m}
      - alertname: SignfleetBoxOffline
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, instance: hub, agent: shop-1}
            exp_annotations:
              summary: shop-1 is offline, so the state of its signs is unknown.
      - alertname: SignfleetStoreFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: hub, agent: shop-2}
            exp_annotations:
              summary: shop-2 cannot write its state, so a restart would lose messages.
      - alertname: SignfleetDuplicateSignId
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: hub, agent: shop-2, sign: door}
            exp_annotations:
              summary: door is on shop-2 and on another box; give each sign its own id.

  - name: a silent source and an ended calendar are one alert each, however many signs use them
    interval: 1m
    input_series:
      - {series: 'signfleet_variable_stale{instance="edge-01", sign="door", variable="temp"}', values: 1x10}
      - {series: 'signfleet_variable_stale{instance="edge-01", sign="till", variable="temp"}', values: 1x10}
      - {series: 'signfleet_calendar_ended{instance="hub", agent="shop-2", sign="door", calendar="rota"}', values: 1x10}
    alert_rule_test:
      - {alertname: SignfleetVariableStale, eval_time: 4m}
      - alertname: SignfleetVariableStale
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: edge-01, variable: temp}
            exp_annotations:
              summary: edge-01 gets no fresh value for temp, which its signs use.
      - alertname: SignfleetCalendarEnded
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: hub, agent: shop-2, calendar: rota}
            exp_annotations:
              summary: The calendar rota on shop-2 has no coming events.

  - name: a receiver that stays out of reach is an alert
    interval: 1m
    input_series:
      - {series: 'signfleet_notify_failed{instance="hub", receiver="receiver 1 (slack)"}', values: 1x12}
    alert_rule_test:
      - {alertname: SignfleetNotifyFailed, eval_time: 9m}
      - alertname: SignfleetNotifyFailed
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: hub, receiver: receiver 1 (slack)}
            exp_annotations:
              summary: hub cannot reach its receiver 1 (slack); its page says why.

  - name: a takeover and a fault that last, and not a door that is shut again
    interval: 1m
    input_series:
      - {series: 'signfleet_sign_taken_over{sign="ring-4"}', values: 1x10}
      - {series: 'signfleet_hardware_fault{sign="ring-4", fault="pixel"}', values: 1x10}
      - {series: 'signfleet_hardware_fault{sign="ring-4", fault="door"}', values: 1x2 stale}
    alert_rule_test:
      - {alertname: SignfleetSignTakenOver, eval_time: 4m}
      - alertname: SignfleetSignTakenOver
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, sign: ring-4}
            exp_annotations:
              summary: An operator or another system has taken ring-4; its page shows their text.
      - alertname: SignfleetHardwareFault
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, sign: ring-4, fault: pixel}
            exp_annotations:
              summary: ring-4 reports the fault pixel.

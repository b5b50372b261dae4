# Prometheus alerts for hushsum. List this file under rule_files, and scrape the server and relays in a job named hushsum.
groups:
  - name: hushsum
    rules:
      - alert: HushsumNodeDown
        expr: up{job="hushsum"} == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} does not answer. Check its power, its network and its service.'

      # A dead server has no metrics, so no other rule about rounds can fire. This one needs no job name.
      - alert: HushsumNoServer
        expr: absent(hushsum_devices)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'Prometheus hears no hushsum server. Check that it runs, and its address and token here.'

      - alert: HushsumNoSums
        expr: time() - (hushsum_last_sum_timestamp_seconds or process_start_time_seconds) > 3 * hushsum_period_seconds + 300
        labels: { severity: critical }
        annotations:
          summary: 'Rounds have stopped giving sums. Run "hushsum status" on {{ $labels.instance }}.'

      - alert: HushsumRoundsFailing
        expr: hushsum_rounds_failing >= 3
        labels: { severity: critical }
        annotations:
          summary: 'The last {{ $value }} rounds failed. The dashboard says why.'

      # It leaves a refill timer its hour, so it fires only if that has not dealt.
      - alert: HushsumKeysLow
        expr: hushsum_keys_low == 1 unless hushsum_key_seconds_left >= 14 * 86400
        for: 75m
        labels: { severity: warning }
        annotations:
          summary: 'The keys of {{ $labels.instance }} are running low. Run "hushsum refill".'

      - alert: HushsumRefillStuck
        expr: hushsum_refill_would_fail == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: 'Too many nodes lack the next batch for its rounds to succeed. The dashboard names them.'

      - alert: HushsumRelayMissing
        expr: hushsum_relay_missing == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'Relay {{ $labels.relay }} is missing. Run "hushsum status" on it.'

      - alert: HushsumRoundsWaiting
        expr: hushsum_rounds_waiting > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: '{{ $value }} rounds wait to be caught up. Bring back the relays before the backlog runs out.'

      - alert: HushsumGaps
        expr: hushsum_gaps > min_over_time(hushsum_gaps[1h])
        labels: { severity: warning }
        annotations:
          summary: 'Rounds were skipped, because no relay opened them. Check the power of the relays.'

      - alert: HushsumDeviceQuiet
        expr: time() - hushsum_device_quiet_since_timestamp_seconds > 86400
        labels: { severity: info }
        annotations:
          summary: '{{ $labels.device }} on {{ $labels.relay }} has been quiet for over a day: {{ $labels.why }}.'

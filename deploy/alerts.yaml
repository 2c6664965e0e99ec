# Prometheus rules, for a scrape job named scanpilot.
groups:
  - name: scanpilot
    rules:
      - alert: ScanpilotDown
        expr: up{job="scanpilot"} == 0
        for: 30s
        annotations:
          summary: The service is down. The instrument runs its own method.
      - alert: ScanpilotInstrumentSilent
        expr: scanpilot_run_open == 1 and scanpilot_silence_seconds > 10
        annotations:
          summary: A run is open, but its instrument is not heard.
      - alert: ScanpilotLosingMessages
        expr: increase(scanpilot_lost_total[5m]) + increase(scanpilot_malformed_total[5m]) > 0
        annotations:
          summary: Messages from the instrument are lost or unreadable.
      - alert: ScanpilotLate
        expr: rate(scanpilot_late_total[5m]) / rate(scanpilot_answers_total[5m]) > 0.01
        for: 2m
        annotations:
          summary: Over 1% of the answers miss the latency budget.
      - alert: ScanpilotFaults
        expr: increase(scanpilot_faults_total[5m]) > 0
        annotations:
          summary: An analyzer or a plug-in fails. The log says which.
      - alert: ScanpilotJournalDropping
        expr: increase(scanpilot_journal_dropped_total[5m]) > 0
        annotations:
          summary: Decisions go unrecorded. Check the disk.
      - alert: ScanpilotDiskFilling
        expr: scanpilot_disk_free_bytes < 2e9
        annotations:
          summary: The disk has room for less than about a day of runs.

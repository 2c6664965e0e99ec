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
        expr: scanpilot_run_open == 1 and scanpilot_silence_seconds > 5
        annotations:
          summary: A run is open, but its instrument is not heard.
      - alert: ScanpilotNoScans
        expr: scanpilot_scanless_seconds >= 10 and scanpilot_silence_seconds <= 5
        annotations:
          summary: The instrument is heard, but has stopped sending scans in an open run.
      - alert: ScanpilotSprayOut
        expr: scanpilot_spray_out == 1
        annotations:
          summary: The ion current and the envelopes have collapsed. Look at the emitter and the flow.
      - alert: ScanpilotSprayUnstable
        expr: increase(scanpilot_spray_dropouts_total[5m]) > 2
        annotations:
          summary: The spray keeps dropping out, perhaps too briefly for a scrape to see it.
      - alert: ScanpilotOutlier
        expr: scanpilot_outlier == 1
        annotations:
          summary: The open or the last injection differs from its group's sound ones. /health says how.
      - alert: ScanpilotProblems
        expr: scanpilot_problems > 0
        annotations:
          summary: A watched folder or file, a method or the instrument has a problem. /health names it.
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
      - alert: ScanpilotJournalStalled
        expr: scanpilot_journal_stalled == 1
        annotations:
          summary: The open run's journal cannot be written, or has lost records. Check the disk.
      - alert: ScanpilotJournalDropping
        expr: increase(scanpilot_journal_dropped_total[5m]) > 0
        annotations:
          summary: Decisions go unrecorded. Check the disk.
      - alert: ScanpilotDiskFilling
        expr: scanpilot_disk_free_bytes < 2e9
        annotations:
          summary: The disk has room for less than about a day of runs, or cannot be reached.
      - alert: ScanpilotDiskFillingFast
        expr: scanpilot_disk_left_seconds < 4 * 3600
        for: 5m
        annotations:
          summary: At this rate the disk is full within four hours.

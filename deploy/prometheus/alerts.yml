groups:
  - name: camlinkd
    rules:
      - alert: CamlinkdDown
        expr: up{job="camlinkd"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the token."

      # Summed, so that a camera which swings between these states does not restart the wait.
      - alert: CameraOffline
        expr: sum without (state) (camlinkd_camera_state{state=~"offline|connecting"}) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.camera }} is offline. Check its power and its cable."

      - alert: CameraMismatch
        expr: sum without (state) (camlinkd_camera_state{state="mismatch"}) == 1
        labels: { severity: critical }
        annotations:
          summary: "Another camera is on the link of {{ $labels.camera }}. Check the cables."

      - alert: CameraWithoutFrames
        expr: >-
          sum without (state) (camlinkd_stream_state{state=~"no_frames|failed"}) == 1
          and sum without (state) (camlinkd_camera_state{state=~"online|waiting_for_sync"}) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.camera }} answers, but no frames come. Check the grabber."

      - alert: CameraLosingFrames
        expr: rate(camlinkd_frames_lost_total[5m]) > 0.01 * rate(camlinkd_frames_total[5m])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The grabber of {{ $labels.camera }} misses over 1% of its frames."

      - alert: CameraMissingTriggers
        expr: increase(camlinkd_triggers_missed_total[5m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A trigger of {{ $labels.camera }} gave no frame."

      - alert: CameraLinkNoisy
        expr: >-
          rate(camlinkd_link_retries_total[5m]) + rate(camlinkd_link_garbled_total[5m])
          > 0.02 * rate(camlinkd_link_exchanges_total[5m])
          and sum without (state) (camlinkd_camera_state{state="online"}) == 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The serial line of {{ $labels.camera }} is unreliable. Check its cable."

      - alert: CameraDrifted
        expr: camlinkd_drifted_features > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.camera }} differs from its profile."

      - alert: CamlinkdStoreFailing
        expr: camlinkd_store_ok == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot write its database. Check the disk."

      - alert: CamlinkdAuditLost
        expr: increase(camlinkd_audit_lost_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost entries of its audit trail."

      - alert: CamlinkdFrameMemoryFull
        expr: >-
          rate(camlinkd_frame_memory_drops_total[5m]) + rate(camlinkd_frame_memory_disconnects_total[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Clients of {{ $labels.instance }} keep losing frames. Find the slow one, or raise frame_memory_mb."

      - alert: CamlinkdClusterTrouble
        expr: camlinkd_cluster_problems > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has lost NATS, or found a name used twice. Run camlinkd cluster."

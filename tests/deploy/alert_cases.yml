# For `promtool test rules`. Each camera has the fault that it is named for, and "well" has none worth an alert.
rule_files: [../../deploy/prometheus/alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'camlinkd_cluster_problems{instance="apart"}', values: "1x30" }
      - { series: 'camlinkd_cluster_problems{instance="joined"}', values: "0x30" }
      - { series: 'up{job="camlinkd", instance="down"}', values: 0x20 }
      - { series: 'up{job="camlinkd", instance="well"}', values: 1x19 0 }
      - { series: 'camlinkd_store_ok{instance="full"}', values: 0x20 }
      - { series: 'camlinkd_store_ok{instance="well"}', values: 1x20 }
      - { series: 'camlinkd_audit_lost_total{instance="full"}', values: 0+1x20 }
      - { series: 'camlinkd_audit_lost_total{instance="well"}', values: 3x20 }
      - { series: 'camlinkd_frame_memory_drops_total{instance="crowded"}', values: 0+60x20 }
      - { series: 'camlinkd_frame_memory_disconnects_total{instance="crowded"}', values: 0x20 }
      - { series: 'camlinkd_frame_memory_drops_total{instance="well"}', values: 0x17 9x2 }
      - { series: 'camlinkd_frame_memory_disconnects_total{instance="well"}', values: 0x20 }

      - { series: 'camlinkd_camera_state{camera="well", state="online"}', values: 1x20 }
      - { series: 'camlinkd_camera_state{camera="well", state="offline"}', values: 0x20 }
      - { series: 'camlinkd_camera_state{camera="well", state="mismatch"}', values: 0x20 }
      - { series: 'camlinkd_stream_state{camera="well", state="waiting_for_trigger"}', values: 1x20 }
      - { series: 'camlinkd_frames_total{camera="well"}', values: 0+6000x20 }
      - { series: 'camlinkd_frames_lost_total{camera="well"}', values: 0+1x20 }
      - { series: 'camlinkd_triggers_missed_total{camera="well"}', values: 2x20 }
      - { series: 'camlinkd_link_exchanges_total{camera="well"}', values: 0+600x20 }
      - { series: 'camlinkd_link_retries_total{camera="well"}', values: 0+1x20 }
      - { series: 'camlinkd_link_garbled_total{camera="well"}', values: 0x20 }
      - { series: 'camlinkd_drifted_features{camera="well"}', values: 0x17 1x2 }

      - { series: 'camlinkd_camera_state{camera="unplugged", state="offline"}', values: 1x19 0 }
      - { series: 'camlinkd_camera_state{camera="unplugged", state="connecting"}', values: 0x19 1 }
      - { series: 'camlinkd_camera_state{camera="unplugged", state="online"}', values: 0x20 }
      - { series: 'camlinkd_stream_state{camera="unplugged", state="no_frames"}', values: 1x20 }
      - { series: 'camlinkd_link_exchanges_total{camera="unplugged"}', values: 0+60x20 }
      - { series: 'camlinkd_link_retries_total{camera="unplugged"}', values: 0+60x20 }
      - { series: 'camlinkd_link_garbled_total{camera="unplugged"}', values: 0x20 }

      - { series: 'camlinkd_camera_state{camera="swapped", state="mismatch"}', values: 0x19 1 }
      - { series: 'camlinkd_camera_state{camera="blind", state="online"}', values: 1x20 }
      - { series: 'camlinkd_stream_state{camera="blind", state="failed"}', values: 1x20 }
      - { series: 'camlinkd_frames_total{camera="lossy"}', values: 0+6000x20 }
      - { series: 'camlinkd_frames_lost_total{camera="lossy"}', values: 0+120x20 }
      - { series: 'camlinkd_triggers_missed_total{camera="missing"}', values: 0x19 1 }
      - { series: 'camlinkd_drifted_features{camera="drifted"}', values: 2x20 }
      - { series: 'camlinkd_camera_state{camera="noisy", state="online"}', values: 1x20 }
      - { series: 'camlinkd_link_exchanges_total{camera="noisy"}', values: 0+600x20 }
      - { series: 'camlinkd_link_retries_total{camera="noisy"}', values: 0+10x20 }
      - { series: 'camlinkd_link_garbled_total{camera="noisy"}', values: 0+10x20 }
    promql_expr_test:
      - expr: count by (alertname, camera, instance) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="CamlinkdDown", instance="down"}', value: 1 }
          - { labels: '{alertname="CamlinkdStoreFailing", instance="full"}', value: 1 }
          - { labels: '{alertname="CamlinkdAuditLost", instance="full"}', value: 1 }
          - { labels: '{alertname="CamlinkdFrameMemoryFull", instance="crowded"}', value: 1 }
          - { labels: '{alertname="CameraOffline", camera="unplugged"}', value: 1 }
          - { labels: '{alertname="CameraMismatch", camera="swapped"}', value: 1 }
          - { labels: '{alertname="CameraWithoutFrames", camera="blind"}', value: 1 }
          - { labels: '{alertname="CameraLosingFrames", camera="lossy"}', value: 1 }
          - { labels: '{alertname="CameraMissingTriggers", camera="missing"}', value: 1 }
          - { labels: '{alertname="CameraDrifted", camera="drifted"}', value: 1 }
          - { labels: '{alertname="CameraLinkNoisy", camera="noisy"}', value: 1 }
          - { labels: '{alertname="CamlinkdClusterTrouble", instance="apart"}', value: 1 }

# camlinkd token create prometheus --role viewer --config /etc/camlinkd/camlinkd.toml > camlinkd.token
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: camlinkd
    scrape_interval: 15s
    authorization:
      credentials_file: camlinkd.token
    # From another machine, give the proxy's name here and set `scheme: https`.
    static_configs:
      - targets: ["127.0.0.1:8420"]

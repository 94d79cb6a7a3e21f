# For the Compose cluster. Elsewhere, change the token's path and the targets.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  # One job for each cluster: the alerts and the dashboard group nodes by job.
  - job_name: paxosd
    authorization:
      credentials_file: /secrets/reader/token
    static_configs:
      - targets: ["n1:7701", "n2:7701", "n3:7701"]

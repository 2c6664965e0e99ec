# Beside this file put method.toml, keys/service.key_secret and keys/allowed/*.key, readable by user 1000.
services:
  scanpilot:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: >
      serve --out /data/runs --method /etc/scanpilot/method.toml --log-format json
      --scans tcp://0.0.0.0:5555 --answers tcp://0.0.0.0:5556 --metrics 0.0.0.0:9464
      --key /etc/scanpilot/keys/service.key_secret --allow /etc/scanpilot/keys/allowed
    ports:
      - "5555:5555"
      - "5556:5556"
      - "127.0.0.1:9464:9464"
    volumes:
      - ./method.toml:/etc/scanpilot/method.toml:ro
      - ./keys:/etc/scanpilot/keys:ro
      - data:/data
    init: true
    restart: unless-stopped
    stop_grace_period: 2m

volumes:
  data:

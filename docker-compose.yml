# Written by `ttlnet compose`. See docs/how-to/deployment.md.
services:
  broker:
    image: ${TTLNET_BROKER_IMAGE:-eclipse-mosquitto:2}
    user: mosquitto
    volumes:
    - type: bind
      source: "./broker_config/mosquitto.conf"
      target: /mosquitto/config/mosquitto.conf
      read_only: true
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  cache-1:
    command:
    - agent
    - --broker=mqtt://broker:1883
    - --network=compose
    - --log-format=${TTLNET_LOG_FORMAT:-text}
    - --
    - "1"
    build: "."
    depends_on: [broker]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  cache-2:
    command:
    - agent
    - --broker=mqtt://broker:1883
    - --network=compose
    - --log-format=${TTLNET_LOG_FORMAT:-text}
    - --
    - "2"
    build: "."
    depends_on: [broker]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  cache-3:
    command:
    - agent
    - --broker=mqtt://broker:1883
    - --network=compose
    - --log-format=${TTLNET_LOG_FORMAT:-text}
    - --
    - "3"
    build: "."
    depends_on: [broker]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  cache-4:
    command:
    - agent
    - --broker=mqtt://broker:1883
    - --network=compose
    - --log-format=${TTLNET_LOG_FORMAT:-text}
    - --
    - "4"
    build: "."
    depends_on: [broker]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  cache-5:
    command:
    - agent
    - --broker=mqtt://broker:1883
    - --network=compose
    - --log-format=${TTLNET_LOG_FORMAT:-text}
    - --
    - "5"
    build: "."
    depends_on: [broker]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  cache-6:
    command:
    - agent
    - --broker=mqtt://broker:1883
    - --network=compose
    - --log-format=${TTLNET_LOG_FORMAT:-text}
    - --
    - "6"
    build: "."
    depends_on: [broker]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  cache-7:
    command:
    - agent
    - --broker=mqtt://broker:1883
    - --network=compose
    - --log-format=${TTLNET_LOG_FORMAT:-text}
    - --
    - "7"
    build: "."
    depends_on: [broker]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  orchestrator:
    command: [run, '--broker=mqtt://broker:1883', --network=compose, '--log-format=${TTLNET_LOG_FORMAT:-text}', tree-common]
    user: ${TTLNET_USER:-0}
    cap_add: [CHOWN, SETGID, SETUID]
    volumes:
    - ./runs:/data/runs
    - type: bind
      source: "./broker_config"
      target: /checkout
      read_only: true
    build: "."
    depends_on: [broker]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
  watch:
    profiles: [watch]
    command: [watch, --web, --host=0.0.0.0, --port=8070, '--broker=mqtt://broker:1883', --network=compose]
    ports:
    - "127.0.0.1:${TTLNET_WATCH_PORT:-8070}:8070"
    build: "."
    depends_on: [broker]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']

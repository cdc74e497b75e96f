# TF Serving has no authentication, so its ports are published to this machine only.
services:
  serving:
    image: tensorflow/serving:2.20.0
    command: --model_config_file=/models/models.config
    volumes:
      - .:/models:ro
    ports:
      - "127.0.0.1:8500:8500"
      - "127.0.0.1:8501:8501"

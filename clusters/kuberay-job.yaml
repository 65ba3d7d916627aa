# One experiment on a Ray cluster of its own. Needs KubeRay 1.6 or later.
#   kubectl create secret generic dapd-mlflow --from-literal=MLFLOW_TRACKING_URI=http://mlflow:5000
#   kubectl apply -f clusters/kuberay-job.yaml
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: dapd
spec:
  entrypoint: dapd experiment /opt/dapd-ray/experiments/job.toml
  shutdownAfterJobFinishes: true
  # The job's log and files end with its cluster, an hour after the job. What lasts is in MLflow,
  # or under an `--out` in an object store.
  ttlSecondsAfterFinished: 3600
  # So that a stopped job has time to write its best point and its checkpoint.
  runtimeEnvYAML: |
    env_vars:
      RAY_JOB_STOP_WAIT_TIME_S: "60"
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams: {}
      template:
        spec:
          containers:
            - name: ray-head
              image: dapd-ray:0.3.0
              # Only the driver logs to MLflow. The secret may also hold a user and a password.
              envFrom:
                - secretRef:
                    name: dapd-mlflow
              resources:
                requests: { cpu: "2", memory: 8Gi }
                limits: { cpu: "2", memory: 8Gi }
    workerGroupSpecs:
      - groupName: agents
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: ray-worker
                image: dapd-ray:0.3.0
                resources:
                  requests: { cpu: "2", memory: 4Gi }
                  limits: { cpu: "2", memory: 4Gi }

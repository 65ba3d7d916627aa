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
  # An hour in which `dapd fetch` can get the results, through `kubectl port-forward`.
  ttlSecondsAfterFinished: 3600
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
              image: dapd-ray:0.2.0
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
                image: dapd-ray:0.2.0
                resources:
                  requests: { cpu: "2", memory: 4Gi }
                  limits: { cpu: "2", memory: 4Gi }

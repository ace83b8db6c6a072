# Set these two. Relative paths in run.toml start beside it, so the inputs may lie in a private bucket with it.
apiVersion: v1
kind: ConfigMap
metadata:
  name: project
data:
  RUN: s3://inputs/run.toml
  STORE: s3://maps/store
---
# Registers the deployments, and carries out their flow runs.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  strategy: {type: Recreate}
  selector:
    matchLabels: {app: worker}
  template:
    metadata:
      labels: {app: worker}
    spec:
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: worker
          image: malariacube
          args: [malariacube, serve, $(RUN), --store=$(STORE), "--scheduler=tcp://dask-scheduler:8786", --set=gate.enabled=true]
          envFrom: [{configMapRef: {name: project}}, {secretRef: {name: s3}}]
          env:
            - {name: PREFECT_API_URL, value: "http://prefect:4200/api"}
            - name: PREFECT_API_AUTH_STRING
              valueFrom: {secretKeyRef: {name: prefect, key: login}}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 8Gi}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}

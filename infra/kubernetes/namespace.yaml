apiVersion: v1
kind: Namespace
metadata:
  name: malariacube
  labels:
    pod-security.kubernetes.io/enforce: restricted

# Needs the Dask operator, a bucket, and the secrets that docs/how-to/operations.md lists. Then: kubectl apply -k infra/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: malariacube
resources: [namespace.yaml, postgres.yaml, prefect.yaml, dask.yaml, worker.yaml, network.yaml]
images:
  - {name: malariacube, newName: registry.example/malariacube, newTag: 0.1.0}

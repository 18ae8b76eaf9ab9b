apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: signfleet
resources:
  - daemonset.yaml
images:
  - name: signfleet
    newName: registry.example/signfleet
    newTag: 0.2.0
configMapGenerator:
  - name: signfleet
    files: [fleet.yaml]
    options:
      # The agents apply a changed file by themselves, so it need not restart them.
      disableNameSuffixHash: true

# The git checkout whose last commit is tested, on the machine that runs Ansible.
jepsen_checkout: "{{ playbook_dir }}/.."

# Debian's Go is older than go.mod asks for. The archive is a URL, or a file on the machine that runs Ansible.
jepsen_go_version: >-
  {{ ((lookup('file', jepsen_checkout ~ '/go.mod') | regex_findall('(?m)^go ([0-9.]+)') | first).split('.') + ['0'])[:3] | join('.') }}
jepsen_go_archive: >-
  https://go.dev/dl/go{{ jepsen_go_version }}.linux-{{ 'arm64' if ansible_facts.architecture == 'aarch64' else 'amd64' }}.tar.gz

# Brings the secret and the token of the group "paxosd" to what paxosd_secrets_dir holds,
# and makes a new one for a file that is missing there. No node restarts.
- name: Change the secret and the token
  hosts: paxosd
  become: true
  gather_facts: false
  any_errors_fatal: true
  strategy: linear # each step must have reached every host before the next begins
  tasks:
    - name: Rotate
      ansible.builtin.import_role:
        name: paxosd
        tasks_from: rotate

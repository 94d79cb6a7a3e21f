# Installs paxosd on the group "paxosd", or upgrades it without losing the quorum.
- name: Find out which nodes are serving
  hosts: paxosd
  become: true
  gather_facts: false
  any_errors_fatal: true
  tasks:
    - name: Check the settings and the nodes
      ansible.builtin.import_role:
        name: paxosd
        tasks_from: survey

    - name: Sort the nodes
      ansible.builtin.group_by:
        key: "paxosd_{{ 'rolling' if paxosd_serving and not paxosd_restart_together | bool else 'together' }}"
      changed_when: false

# Founders wait for each other, so they cannot be started one at a time.
- name: Set up the nodes that are not serving, all at once
  hosts: paxosd:!paxosd_rolling
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [paxosd]

- name: Upgrade the nodes that are serving, one at a time
  hosts: paxosd:&paxosd_rolling
  become: true
  gather_facts: false
  any_errors_fatal: true
  serial: 1
  roles:
    - role: paxosd
      paxosd_rolling: true

- name: Make the credentials that are missing
  ansible.builtin.import_tasks: credentials.yml
  delegate_to: localhost
  become: false
  check_mode: false

- name: Wait until the other nodes are ready, so that the cluster can spare this one
  ansible.builtin.include_tasks: ready.yml
  vars:
    paxosd_awaited: "{{ paxosd_others }}"
  when: paxosd_rolling

- name: Install the files
  ansible.builtin.import_tasks: install.yml

# A handler would forget the restart if the run were interrupted. The node
# instead records which files it was last seen ready with. It reloads its credentials itself.
- name: Compare the files with those that the node was started with
  ansible.builtin.command: sha256sum --check --status /etc/paxosd/started.sha256
  register: paxosd_current
  check_mode: false
  changed_when: false
  failed_when: false

- name: Forget the files of the last start
  ansible.builtin.file:
    path: /etc/paxosd/started.sha256
    state: absent
  when: paxosd_current.rc != 0

- name: Start the node, or restart it if its files changed
  ansible.builtin.systemd:
    name: paxosd
    enabled: true
    daemon_reload: true
    state: "{{ 'started' if paxosd_current.rc == 0 else 'restarted' }}"
  when: not ansible_check_mode

- name: Wait until the node is ready
  ansible.builtin.include_tasks: ready.yml
  vars:
    paxosd_awaited: ["{{ paxosd_self }}"]
  when: not ansible_check_mode

- name: Record the files that the node was started with
  ansible.builtin.shell:
    cmd: >-
      sha256sum /usr/local/bin/paxosd /etc/systemd/system/paxosd.service
      /etc/paxosd/paxosd.env {{ '/etc/paxosd/ca.crt' if paxosd_tls | bool else '' }}
      >/etc/paxosd/started.sha256
    creates: /etc/paxosd/started.sha256
  when: not ansible_check_mode

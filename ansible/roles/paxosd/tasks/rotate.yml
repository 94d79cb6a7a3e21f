# A node sends the first line of its file, accepts every line, and reads the file again by itself.
# After each step, every node accepts what any other sends, so a run may be interrupted and repeated.
- name: Refuse to leave out a node
  ansible.builtin.assert:
    that: ansible_play_hosts | length == groups.paxosd | length
    fail_msg: A node that is left out would be cut off from the others. Run this on the whole group, without --limit.
    quiet: true

- name: Ask whether the running paxosd reads its files again
  ansible.builtin.shell:
    cmd: >-
      sha256sum --check --status /etc/paxosd/started.sha256 &&
      case $(/usr/local/bin/paxosd serve --help) in *--access-file*) ;; *) false ;; esac
  register: paxosd_current
  check_mode: false
  changed_when: false
  failed_when: false

- name: Refuse a node that does not
  ansible.builtin.assert:
    that: paxosd_current.rc == 0
    fail_msg: >-
      This host has no paxosd, an older one, or files that changed after it started.
      Run paxosd.yml first, with the old secret and token.
    quiet: true

- name: Make the credentials that are missing
  ansible.builtin.import_tasks: credentials.yml
  delegate_to: localhost
  become: false
  check_mode: false

- name: Read what the node has
  ansible.builtin.slurp:
    src: /etc/paxosd/{{ item }}
  loop: [secret, token]
  register: paxosd_held
  no_log: true

- name: Change the files, step by step
  ansible.builtin.include_tasks: rotate-step.yml
  loop: [accept the new, send the new, drop the old]
  loop_control:
    loop_var: paxosd_step

- name: Wait until the node is ready
  ansible.builtin.include_tasks: ready.yml
  vars:
    paxosd_awaited: ["{{ paxosd_self }}"]

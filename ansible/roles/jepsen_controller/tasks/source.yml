# Each commit has a directory of its own, which keeps its results. ~/paxosd leads to the newest.
- name: Find the last commit # noqa: command-instead-of-module
  ansible.builtin.command:
    cmd: git rev-parse --short=12 HEAD
    chdir: "{{ jepsen_checkout }}"
  delegate_to: localhost
  register: jepsen_controller_commit
  check_mode: false
  changed_when: false

- name: Look for that commit on the controller
  ansible.builtin.stat:
    path: ~/paxosd
  register: jepsen_controller_link

- name: Send the commit
  when: jepsen_controller_link.stat.lnk_target | default('') != jepsen_controller_source
  block:
    - name: Reserve a file for the archive
      ansible.builtin.tempfile:
        suffix: .tar.gz
      delegate_to: localhost
      register: jepsen_controller_archive

    - name: Pack the commit # noqa: command-instead-of-module
      ansible.builtin.command:
        argv: [git, archive, "--prefix={{ jepsen_controller_source | basename }}/", -o, "{{ jepsen_controller_archive.path }}", HEAD]
        chdir: "{{ jepsen_checkout }}"
      delegate_to: localhost
      changed_when: true

    - name: Unpack the commit
      ansible.builtin.unarchive:
        src: "{{ jepsen_controller_archive.path }}"
        dest: "{{ ansible_facts.user_dir }}"

    - name: Point to the commit
      ansible.builtin.file:
        src: "{{ jepsen_controller_source }}"
        dest: ~/paxosd
        state: link
  always:
    - name: Remove the archive
      ansible.builtin.file:
        path: "{{ jepsen_controller_archive.path }}"
        state: absent
      delegate_to: localhost
      when: jepsen_controller_archive.path is defined

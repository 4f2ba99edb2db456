<?xml version="1.0" encoding="UTF-8"?>
<groups>
  <!-- The groups of topology.xml, and two more that overlap in group-1. -->
  <group name="trunk">
    <bus name="671"/>
    <bus name="675"/>
    <bus name="680"/>
    <bus name="692"/>
    <bus name="632"/>
    <bus name="633"/>
    <bus name="634"/>
    <bus name="670"/>
  </group>
  <group name="group-1">
    <bus name="671"/>
    <bus name="675"/>
    <bus name="680"/>
    <bus name="692"/>
  </group>
  <group name="group-2">
    <bus name="632"/>
    <bus name="633"/>
    <bus name="634"/>
    <bus name="670"/>
  </group>
  <group name="group-10">
    <bus name="611"/>
    <bus name="645"/>
    <bus name="646"/>
    <bus name="652"/>
    <bus name="684"/>
  </group>
  <group name="far-end">
    <bus name="671"/>
    <bus name="675"/>
    <bus name="680"/>
    <bus name="692"/>
    <bus name="611"/>
    <bus name="645"/>
    <bus name="646"/>
    <bus name="652"/>
    <bus name="684"/>
  </group>
</groups>

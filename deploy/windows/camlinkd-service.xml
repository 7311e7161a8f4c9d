<!-- For WinSW 2. Put it in C:\camlinkd, beside WinSW's program renamed to camlinkd-service.exe. -->
<service>
  <id>camlinkd</id>
  <name>camlinkd</name>
  <description>Camera Link cameras on the network</description>
  <executable>%BASE%\venv\Scripts\camlinkd.exe</executable>
  <arguments>serve --config "%BASE%\camlinkd.toml"</arguments>
  <serviceaccount>
    <domain>NT AUTHORITY</domain>
    <user>LocalService</user>
  </serviceaccount>
  <onfailure action="restart" delay="3 sec"/>
  <!-- WinSW stops it with Ctrl-C. The service goes first, so that it can put its cameras in order. -->
  <stopparentprocessfirst>true</stopparentprocessfirst>
  <stoptimeout>15 sec</stoptimeout>
  <logpath>%BASE%\data\logs</logpath>
  <log mode="roll-by-size"/>
</service>
